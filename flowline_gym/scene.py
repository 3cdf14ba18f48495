"""What a rendered frame shows, and its plain-text form."""

from dataclasses import dataclass

from flowline_gym.chain import Chain
from flowline_gym.conditions import StationConditions


@dataclass(frozen=True)
class Machine:
    """One machine. `status` is "working", "idle" or "down"; `progress` is through its job or its repair."""

    status: str
    label: str
    progress: float


@dataclass(frozen=True)
class Scene:
    """The line at one instant."""

    stations: tuple[list[Machine], list[Machine]]
    waiting: int  # jobs in the buffer
    time: float
    finished: int
    profit: float

    @property
    def heading(self) -> str:
        """The running totals."""
        return f"time {self.time:.1f}   finished {self.finished}   profit {self.profit:.1f}"

    def text(self) -> str:
        """The frame for a terminal."""
        first, second = (" ".join(f"[{machine.label}]" for machine in station) for station in self.stations)
        jobs = "o" * min(self.waiting, 40) + ("..." if self.waiting > 40 else "")
        return f"{self.heading}\nstation 1  {first}\nbuffer     {self.waiting} {jobs}\nstation 2  {second}\n"


def describe_scene(
    chain: Chain, state: tuple[int, ...], running: bool, time: float, finished: int, profit: float
) -> Scene:
    """The scene in a state, where `running` is the last action."""
    u, v, n, j = state
    conditions = chain.conditions
    up1, up2 = conditions.up[j].tolist()
    busy1 = up1 if running and n < chain.line.max_jobs else 0
    first = _machines(conditions.first, conditions.parts[0][j], busy1, u)
    second = _machines(conditions.second, conditions.parts[1][j], min(n, up2), v)
    return Scene((first, second), n - min(n, up2), time, finished, profit)


def _machines(conditions: StationConditions, index: int, busy: int, done: int) -> list[Machine]:
    station = conditions.station
    phase = f" {done + 1}/{station.phases}" if station.phases > 1 else ""
    machines = [Machine("working", f"working{phase}", done / station.phases)] * busy
    idle = Machine("idle", f"paused{phase}" if done else "idle", done / station.phases)
    machines += [idle] * (conditions.up[index] - busy)
    for slot, count in conditions.down[index]:
        progress = slot[1] / station.failures[slot[0]].repair_phases
        machines += [Machine("down", f"down: {conditions.slot_label(slot)}", progress)] * count
    return machines
