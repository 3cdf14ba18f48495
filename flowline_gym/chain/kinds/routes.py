"""How jobs move on a line with a route."""

import math
from itertools import product

import numpy as np

from flowline_gym.chain.choices import Choices, Orders
from flowline_gym.chain.conditions import Conditions
from flowline_gym.chain.kinds.layout import JobMove, Layout
from flowline_gym.chain.scene import Panel, Queue, station_panel
from flowline_gym.errors import InputError
from flowline_gym.events import Event
from flowline_gym.lines.actions import Action
from flowline_gym.lines.route_line import RouteLine
from flowline_gym.wording import counted


class Routes(Layout):
    """Positions (n2, ..., nK): the jobs at each step after the first, in order of their total."""

    load_name = "jobs in the line"
    level_unit = "jobs"

    def __init__(self, line: RouteLine) -> None:
        self._line = line
        queues, names = len(line.route) - 1, list(line.machine_groups)
        self._stations = [names.index(step.station) for step in line.route]
        self._fewer = _count_table(queues, line.max_jobs)
        self.names = tuple(f"n{step}" for step in range(2, queues + 2))
        self.counts = (line.max_jobs + 1,) * queues
        self.parts = _all_positions(queues, self._fewer)
        self.jobs = self.load = self.parts.sum(axis=1)
        self.job_load, self.mid_job = 1, np.zeros(len(self.jobs), dtype=bool)
        self.short_load = line.pace.machines + 4
        self.coded = np.column_stack([self.parts, self.jobs])
        self.first_station = self._stations[0]

        owed_from_step = np.cumsum(self._time_at_bottleneck[::-1])[::-1]
        self.workload = self.parts @ owed_from_step[1:]

    @property
    def _time_at_bottleneck(self) -> np.ndarray:
        """By step, the mean time that it takes of one of the bottleneck's machines."""
        bottleneck = self._line.bottleneck.name
        return np.array([(step.station == bottleneck) / step.processing_rate for step in self._line.route])

    @property
    def bottleneck_station(self) -> int:
        return self._line.stations.index(self._line.bottleneck)

    @property
    def bottleneck_work_done(self) -> np.ndarray:
        done_after_step = np.cumsum(self._time_at_bottleneck)
        return self.parts @ done_after_step[:-1] / done_after_step[-1]

    @property
    def queues(self) -> int:
        return len(self.names)

    @staticmethod
    def size_factors(line: RouteLine) -> dict[str, float]:
        queues = len(line.route) - 1
        fewer, total = min(queues, line.max_jobs), queues + line.max_jobs
        count = math.inf if fewer * math.log10(total) > 100 else float(math.comb(total, fewer))
        return {"max_jobs, or the number of steps in the route": count}

    @staticmethod
    def move_count(line: RouteLine) -> int:
        return len(line.route)

    @staticmethod
    def station_paths(line: RouteLine) -> list[str]:
        return [f"stations[{place}]" for place in range(len(line.stations))]

    @property
    def controlled_steps(self) -> list[int]:
        """The first step; and, with dispatching, every step that shares its station."""
        shared = (step for step, station in enumerate(self._stations) if self._stations.count(station) > 1)
        return sorted({0, *shared}) if self._line.dispatch else [0]

    def _busy(self, parts: np.ndarray, room: np.ndarray, up: np.ndarray, action: Action) -> list[np.ndarray]:
        """The machines at work on each step, each (positions, conditions)."""
        free = [np.tile(column.astype(np.int32), (len(parts), 1)) for column in up.T]
        waiting, busy = [room * action.release * up.max(), *parts.T], {}
        for step in action.order:
            busy[step] = np.minimum(free[self._stations[step]], waiting[step][:, None], dtype=np.int32)
            free[self._stations[step]] -= busy[step]
        return [busy[step] for step in sorted(busy)]

    def choices(self, up: np.ndarray) -> Choices:
        actions, steps = self._line.actions, self.controlled_steps
        if len(actions) == 2:
            return Choices()
        # Jobs beyond a station's machines make no difference to what it can do.
        capped = self.locate(np.minimum(self.parts, up[0, self._stations[1:]]))
        examples, kinds = np.unique(capped, return_inverse=True)
        situations = 2 * (kinds[:, None] * len(up) + np.arange(len(up))) + self._has_room[:, None]
        parts = self.parts[examples]
        shape = len(parts), len(up), 2, len(actions)
        efforts = np.empty((*shape, len(steps)), np.min_scalar_type(-1 - up.max()))
        for (number, action), room in product(enumerate(actions), (0, 1)):
            busy = np.stack(self._busy(parts, np.full(len(parts), room), up, action), axis=-1)
            efforts[:, :, room, number] = busy[..., steps]
        return Orders(
            situations.ravel(),
            efforts.reshape(-1, len(actions), len(steps)),
            [self._stations[step] for step in steps],
            np.argsort([action.order for action in actions], axis=1)[:, steps],
            np.array([action.release for action in actions]),
        )

    @property
    def _has_room(self) -> np.ndarray:
        return self.jobs < self._line.max_jobs

    def moves(self, up: np.ndarray) -> list[JobMove]:
        last, count, first = len(self._line.route) - 1, len(self.parts), self.controlled_steps
        by_step = self._busy(self.parts, self._has_room, up, self._line.actions[1])
        for step in first if len(first) > 1 else ():  # a unit of effort is one machine
            waiting = self.parts[:, step - 1] > 0 if step else self._has_room
            by_step[step] = waiting[:, None] & (up[:, self._stations[step]] > 0)
        moves = []
        for step in dict.fromkeys([*first, *range(last + 1)]):
            busy = by_step[step]
            change = np.zeros(last + 2, dtype=np.intp)  # with raw material first, and finished jobs last
            change[step : step + 2] = -1, 1
            possible = busy.any(axis=1)
            targets = np.arange(count)
            targets[possible] = self.locate(self.parts[possible] + change[1:-1])
            event = {0: Event.TRANSFER, last: Event.DEPARTURE}.get(step, Event.PHASE2)
            moves.append(
                JobMove(busy, self._line.route[step].processing_rate, targets, np.full(count, event))
            )
        return moves

    def locate(self, parts: np.ndarray) -> np.ndarray:
        totals = np.cumsum(parts, axis=-1)
        if (totals[..., -1] > self._line.max_jobs).any():
            raise InputError(
                f"state: the jobs at all steps must sum to at most max_jobs, {self._line.max_jobs}"
            )
        return self._fewer[np.arange(parts.shape[-1]), totals].sum(axis=-1)

    def decode(self, coded: np.ndarray) -> np.ndarray:
        return self.locate(coded[:, :-1])

    def random_positions(self, rng: np.random.Generator, count: int) -> np.ndarray:
        totals = ((self._line.max_jobs + 1) * rng.random(count) ** 1.5).astype(np.intp)
        return rng.integers(self._fewer[-1, totals], self._fewer[-1, totals + 1])

    def describe(self, position: int) -> str:
        queues = enumerate(zip(self.parts[position].tolist(), self._line.route[1:], strict=True), start=2)
        held = [
            f"{counted(jobs, 'job')} at step {number} ({step.station})"
            for number, (jobs, step) in queues
            if jobs
        ]
        return ", ".join(held) or "an empty line"

    def panels(self, conditions: Conditions, position: int, j: int, action: int) -> list[Panel]:
        parts, up = self.parts[position], conditions.up[[j]]
        at_work = self._busy(parts[None], self._has_room[[position]], up, self._line.actions[action])
        busy = [int(each[0, 0]) for each in at_work]
        tasks: list[list[str]] = [[] for _ in conditions.names]
        for step, (station, machines) in enumerate(zip(self._stations, busy, strict=True), start=1):
            tasks[station] += [f" on step {step}"] * machines
        banks = [station_panel(conditions, place, j, labels) for place, labels in enumerate(tasks)]
        queues = [
            Queue(f"step {step + 1}, {self._line.route[step].station}", int(parts[step - 1]) - busy[step])
            for step in range(1, len(busy))
        ]
        return [*banks, *queues]


def _count_table(queues: int, max_jobs: int) -> np.ndarray:
    """At [k, t], the number of ways for k + 1 queues to hold fewer than t jobs in all."""
    rows = [np.arange(max_jobs + 2)]
    for _ in range(queues - 1):
        rows.append(np.cumsum(rows[-1]))
    return np.array(rows)


def _all_positions(queues: int, fewer: np.ndarray) -> np.ndarray:
    """Every position in order: a number is a sum of one entry from each row of `fewer`, taken greedily."""
    left = np.arange(fewer[-1, -1])
    totals = np.empty((len(left), queues), dtype=np.intp)  # of the first 1, 2, ... queues
    for queue in reversed(range(queues)):
        totals[:, queue] = np.searchsorted(fewer[queue], left, side="right") - 1
        left = left - fewer[queue, totals[:, queue]]
    return np.diff(totals, axis=1, prepend=0)
