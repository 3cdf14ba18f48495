"""How jobs move on a two-station line."""

import numpy as np

from flowline_gym.chain.conditions import Conditions
from flowline_gym.chain.kinds.layout import JobMove, Layout
from flowline_gym.chain.scene import Panel, Queue, station_panel
from flowline_gym.errors import InputError
from flowline_gym.events import Event
from flowline_gym.lines.line import Line
from flowline_gym.wording import counted


class TwoStations(Layout):
    """Positions (u, v, n), as a grid of (work, u) in C order. The work downstream is n·s − v phases."""

    load_name = "work downstream"
    level_unit = "phases"

    def __init__(self, line: Line) -> None:
        self._line = line
        self._r, self._s = r, s = line.station1.phases, line.station2.phases
        work, u = np.divmod(np.arange((line.max_jobs * s + 1) * r), r)
        n, v = -(-work // s), -work % s
        self.names, self.counts = ("u", "v", "n"), (r, s, line.max_jobs + 1)
        self.parts = np.column_stack([u, v, n])
        self.coded = np.column_stack([u, v, work])
        self.jobs, self.mid_job = n + (u > 0), u > 0
        self.load, self.job_load = work, s
        self.short_load = s * (line.station2.machines + 4)
        self.first_station = 0

    @property
    def queues(self) -> int:
        return 1

    @property
    def bottleneck_station(self) -> int:
        return 1

    @property
    def bottleneck_work_done(self) -> np.ndarray:
        return self.parts[:, 1] / self._s

    @staticmethod
    def size_factors(line: Line) -> dict[str, float]:
        buffer = "max_jobs" if line.given_max_jobs else f"max_jobs (by default {line.max_jobs:,.7g} here)"
        return {
            buffer: line.max_jobs + 1 / line.station2.phases,
            "station1.phases": float(line.station1.phases),
            "station2.phases": float(line.station2.phases),
        }

    @staticmethod
    def move_count(line: Line) -> int:
        return 2

    @staticmethod
    def station_paths(line: Line) -> list[str]:
        return ["station1", "station2"]

    def moves(self, up: np.ndarray) -> list[JobMove]:
        line, r, s = self._line, self._r, self._s
        u, v, n = self.parts.T
        here, transfers = np.arange(len(u)), u == r - 1
        first = JobMove(
            (n < line.max_jobs)[:, None] * up[:, 0],
            line.station1.phase_rate,
            here + np.where(transfers, s * r - u, 1),
            np.where(transfers, Event.TRANSFER, Event.PHASE1),
        )
        second = JobMove(
            np.minimum(n[:, None], up[:, 1]),
            line.station2.phase_rate,
            here - r,
            np.where(v == s - 1, Event.DEPARTURE, Event.PHASE2),
        )
        return [first, second]

    def locate(self, parts: np.ndarray) -> np.ndarray:
        u, v, n = np.moveaxis(parts, -1, 0)
        if ((n == 0) & (v > 0)).any():
            raise InputError("state: v must be 0 when n is 0, as station 2 has no job")
        return (n * self._s - v) * self._r + u

    def decode(self, coded: np.ndarray) -> np.ndarray:
        return coded[:, 2] * self._r + coded[:, 0]

    def random_positions(self, rng: np.random.Generator, count: int) -> np.ndarray:
        top = int(self.load[-1])
        filled = self._s * self._line.station2.machines  # the work that fills station 2
        work = filled * ((1 + (top + 1) / filled) ** (rng.random(count) ** 1.5) - 1)
        u = rng.integers(self._r, size=count) * (rng.random(count) >= 0.3)
        return work.astype(np.intp).clip(max=top) * self._r + u

    def describe(self, position: int) -> str:
        work, u = divmod(position, self._r)
        started = f", {u} of {self._r} phases done at station 1" if u else ""
        return f"{counted(work, 'phase' if self._s > 1 else 'job')} downstream{started}"

    def panels(self, conditions: Conditions, position: int, j: int, action: int) -> list[Panel]:
        u, v, n = self.parts[position].tolist()
        up1, up2 = conditions.up[j].tolist()
        busy1, busy2 = up1 if action and n < self._line.max_jobs else 0, min(n, up2)
        return [
            station_panel(conditions, 0, j, [""] * busy1, u, self._r),
            Queue("buffer", n - busy2),
            station_panel(conditions, 1, j, [""] * busy2, v, self._s),
        ]
