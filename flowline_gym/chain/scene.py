"""What a rendered frame shows, and its plain-text form."""

from dataclasses import dataclass

from flowline_gym.chain.conditions import Conditions


@dataclass(frozen=True)
class Machine:
    """One machine. `status` is "working", "idle" or "down"; `progress` is through its job or its repair."""

    status: str
    label: str
    progress: float


@dataclass(frozen=True)
class Bank:
    """A station's machines."""

    title: str
    machines: list[Machine]

    def text(self) -> str:
        """The machines in one row."""
        return " ".join(f"[{machine.label}]" for machine in self.machines)


@dataclass(frozen=True)
class Queue:
    """Jobs that wait for a machine."""

    title: str
    waiting: int

    def text(self) -> str:
        """The count, and a mark for each job."""
        return f"{self.waiting} " + "o" * min(self.waiting, 40) + ("..." if self.waiting > 40 else "")


Panel = Bank | Queue


@dataclass(frozen=True)
class Scene:
    """The line at one instant."""

    panels: list[Panel]
    time: float
    finished: int
    profit: float | None  # None on a line with a target

    @property
    def heading(self) -> str:
        """The running totals."""
        profit = "" if self.profit is None else f"   profit {self.profit:.1f}"
        return f"time {self.time:.1f}   finished {self.finished}{profit}"

    def text(self) -> str:
        """The frame for a terminal."""
        width = max(len(panel.title) for panel in self.panels)
        return "\n".join(
            [self.heading, *(f"{each.title:{width}}  {each.text()}" for each in self.panels), ""]
        )


def station_panel(
    conditions: Conditions, place: int, j: int, tasks: list[str], done: int = 0, phases: int = 1
) -> Bank:
    """The station at `place` in condition j. `tasks` has an ending for the label of each busy machine."""
    station, local = conditions.stations[place], conditions.parts[place][j]
    phase = f" {done + 1}/{phases}" if phases > 1 else ""
    machines = [Machine("working", f"working{phase}{task}", done / phases) for task in tasks]
    idle = Machine("idle", f"paused{phase}" if done else "idle", done / phases)
    machines += [idle] * (station.up[local] - len(tasks))
    for slot, count in station.down[local]:
        progress = slot[1] / station.station.failures[slot[0]].repair_phases
        machines += [Machine("down", f"down: {station.slot_label(slot)}", progress)] * count
    return Bank(conditions.names[place], machines)
