"""The conditions j of a line's machines, and the failures and repairs that move between them."""

import math
from collections import Counter
from functools import cached_property

import numpy as np

from flowline_gym.errors import require_choice
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.machines import Machines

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

    def __init__(self, station: Machines) -> None:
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

    def named_failures(self, index: int) -> str:
        """What is down in one condition, whatever the phases of its repairs; empty when all is up."""
        kinds = Counter(kind for (kind, _), count in self.down[index] for _ in range(count))
        return " + ".join(
            (f"{count} × " if count > 1 else "") + self.station.failures[kind].name
            for kind, count in kinds.items()
        )

    def label(self, index: int) -> str:
        """What is down in one condition; empty when all is up."""
        return " + ".join(
            (f"{count} × " if count > 1 else "") + self.slot_label(slot) for slot, count in self.down[index]
        )


class Conditions:
    """The conditions of all stations together, with the last station's changing fastest. 0 is all up."""

    def __init__(self, line: BaseLine) -> None:
        self.names = list(line.machine_groups)
        self.stations = [StationConditions(machines) for machines in line.machine_groups.values()]
        self._counts = [len(station.down) for station in self.stations]
        self._strides = [math.prod(self._counts[place + 1 :]) for place in range(len(self._counts))]
        every = np.arange(len(self))
        # Each station's own condition, by j.
        self.parts = [
            every // stride % count for stride, count in zip(self._strides, self._counts, strict=True)
        ]
        # Working machines, shape (conditions, stations).
        self.up = np.column_stack(
            [each.up[local] for each, local in zip(self.stations, self.parts, strict=True)]
        )

    def __len__(self) -> int:
        return math.prod(self._counts)

    def moves(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates and target conditions of failures and repair phases, each (conditions, moves)."""
        j = np.arange(len(self))[:, None]
        rates, targets = [], []
        for station, local, stride in zip(self.stations, self.parts, self._strides, strict=True):
            rates.append(station.rates[local])
            targets.append(j + (station.targets[local] - local[:, None]) * stride)
        return np.hstack(rates), np.hstack(targets)

    def visible(self, information: str) -> np.ndarray:
        """What an observer can tell apart: a group number by j, with 0 for the group of all up."""
        require_choice("information", information, INFORMATION)
        if information == "full":
            return np.arange(len(self))
        groups = np.zeros(len(self), dtype=np.intp)
        if information == "status":
            for down in (self.up[0] - self.up).T:
                groups = groups * (down.max() + 1) + down
        return groups

    def label(self, j: int, *, phases: bool = True) -> str:
        """A name for condition j, with or without the phases of its repairs.

        Stations are named unless only the last one can fail.
        """
        labels = [
            (each.label if phases else each.named_failures)(local[j])
            for each, local in zip(self.stations, self.parts, strict=True)
        ]
        if len(self) == self._counts[-1]:
            return labels[-1] or "all up"
        named = (f"{name}: {label}" for name, label in zip(self.names, labels, strict=True) if label)
        return "; ".join(named) or "all up"

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The name of every condition."""
        return tuple(map(self.label, range(len(self))))
