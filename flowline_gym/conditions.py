"""The conditions j of a line's machines, and the failures and repairs that move between them."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowline_gym.errors import require_choice
from flowline_gym.line import Line, Station

INFORMATION = ("full", "status", "none")

Slot = tuple[int, int]  # (failure type, repair phases done)
Down = tuple[tuple[Slot, int], ...]  # the machines in each occupied slot, sorted by slot


def _moved(down: Down, source: Slot | None, target: Slot | None) -> Down:
    """Move one machine between slots; None is "up"."""
    counts = Counter(dict(down))
    if source:
        counts[source] -= 1
    if target:
        counts[target] += 1
    return tuple(sorted((+counts).items()))


class StationConditions:
    """Every way for one station's machines to be down: by number down, then by failure type and phase.

    `rates` and `targets` have one row a condition and one column a move, padded with rate 0.
    """

    def __init__(self, station: Station) -> None:
        self.station = station
        slots = [
            (kind, done) for kind, each in enumerate(station.failures) for done in range(each.repair_phases)
        ]
        position = {slot: index for index, slot in enumerate(slots)}
        self.down: list[Down] = [()]
        layer = self.down[:]
        for _ in range(station.machines if slots else 0):
            layer = [
                _moved(down, None, slot)
                for down in layer
                for slot in slots[position[down[-1][0]] if down else 0 :]
            ]
            self.down += layer
        self.up = np.array([station.machines - sum(count for _, count in down) for down in self.down])

        number = {down: index for index, down in enumerate(self.down)}
        moves = [self._moves(down, up) for down, up in zip(self.down, self.up.tolist(), strict=True)]
        shape = (len(moves), max(map(len, moves)))
        self.rates = np.zeros(shape)
        self.targets = np.repeat(np.arange(shape[0])[:, None], shape[1], axis=1)
        for row, options in enumerate(moves):
            for column, (rate, target) in enumerate(options):
                self.rates[row, column], self.targets[row, column] = rate, number[target]

    def _moves(self, down: Down, up: int) -> list[tuple[float, Down]]:
        failures = self.station.failures
        moves = [
            (up * self.station.failure_rate * failure.probability, _moved(down, None, (kind, 0)))
            for kind, failure in enumerate(failures if up else ())
        ]
        for (kind, done), count in down:
            phases = failures[kind].repair_phases
            following = (kind, done + 1) if done + 1 < phases else None
            moves.append((count * phases * failures[kind].repair_rate, _moved(down, (kind, done), following)))
        return moves

    def slot_label(self, slot: Slot) -> str:
        """The failure's name, with the repair phase where there are several."""
        failure = self.station.failures[slot[0]]
        return failure.name + (f" {slot[1] + 1}/{failure.repair_phases}" if failure.repair_phases > 1 else "")

    def label(self, index: int) -> str:
        """What is down in one condition; empty when all is up."""
        return " + ".join(
            (f"{count} × " if count > 1 else "") + self.slot_label(slot) for slot, count in self.down[index]
        )


@dataclass(frozen=True, eq=False)
class Conditions:
    """The conditions of both stations together: j = j1 × len(second.down) + j2, and 0 is all up."""

    first: StationConditions
    second: StationConditions

    @classmethod
    def of(cls, line: Line) -> "Conditions":
        """Enumerate a line's conditions."""
        return cls(StationConditions(line.station1), StationConditions(line.station2))

    def __len__(self) -> int:
        return len(self.first.down) * len(self.second.down)

    @cached_property
    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each station's own condition, by j."""
        return np.divmod(np.arange(len(self)), len(self.second.down))

    @cached_property
    def up(self) -> np.ndarray:
        """Working machines at the two stations, shape (conditions, 2)."""
        return np.column_stack([self.first.up[self.parts[0]], self.second.up[self.parts[1]]])

    def moves(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates and target conditions of failures and repair phases, each (conditions, moves)."""
        j1, j2 = self.parts
        width = len(self.second.down)
        rates = np.hstack([self.first.rates[j1], self.second.rates[j2]])
        targets = [
            self.first.targets[j1] * width + j2[:, None],
            j1[:, None] * width + self.second.targets[j2],
        ]
        return rates, np.hstack(targets)

    def visible(self, information: str) -> np.ndarray:
        """What an observer can tell apart: a group number by j, with 0 for the group of all up."""
        require_choice("information", information, INFORMATION)
        if information == "full":
            return np.arange(len(self))
        if information == "none":
            return np.zeros(len(self), dtype=np.intp)
        down = self.up[0] - self.up
        return down[:, 0] * (down[:, 1].max() + 1) + down[:, 1]

    def label(self, j: int) -> str:
        """A name for condition j. Stations are named only where station 1 can fail."""
        j1, j2 = divmod(j, len(self.second.down))
        if len(self.first.down) == 1:
            return self.second.label(j2) or "all up"
        parts = (("station 1", self.first.label(j1)), ("station 2", self.second.label(j2)))
        return "; ".join(f"{station}: {label}" for station, label in parts if label) or "all up"
