"""The uniformized Markov chain of a line. The dynamics are written here and nowhere else."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from flowline_gym.catalog import LineLike, load_line
from flowline_gym.conditions import Conditions
from flowline_gym.errors import InputError
from flowline_gym.line import Line
from flowline_gym.size import check_size


class Event(IntEnum):
    """What happened in a step: the codes of `info["event"]`."""

    NOTHING = 0
    PHASE1 = 1  # station 1 finished a phase, but not the job
    TRANSFER = 2  # a job passed from station 1 to the buffer
    PHASE2 = 3  # station 2 finished a phase, but not the job
    DEPARTURE = 4  # a job left the line
    FAILURE = 5
    REPAIR_PHASE = 6  # a repair advanced, but the machine is still down
    REPAIR = 7


@dataclass(frozen=True, eq=False)
class Chain:
    """Read-only event tables, with a row for each state and a column for each event.

    States form a grid of `shape` (work, u, j), numbered in C order; work is n·s − v phases. State 0 is
    empty and all up. Column 0 is station 1's event, which happens only under action 1; the other columns
    happen under both actions. Whatever probability is left over keeps the state as it is.
    """

    line: Line
    conditions: Conditions
    shape: tuple[int, int, int]
    probabilities: np.ndarray  # (states, events): rate / Λ
    targets: np.ndarray  # (states, events): the next state
    events: np.ndarray  # (states, events): an `Event` code
    rewards: np.ndarray  # (states, 2): equation (1), by action
    jobs: np.ndarray  # (states,): n′, the work in progress

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.jobs)

    @cached_property
    def states(self) -> np.ndarray:
        """(u, v, n, j) for every state, shape (states, 4)."""
        work, u, j = np.indices(self.shape).reshape(3, -1)
        n, v = _jobs_and_phase(work, self.line.station2.phases)
        return read_only(np.column_stack([u, v, n, j]))

    @cached_property
    def controllable(self) -> np.ndarray:
        """Where the action matters: station 1 is neither down nor blocked. Shape (states,)."""
        return read_only(self.probabilities[:, 0] > 0)

    def index(self, state: Any) -> np.ndarray:
        """The numbers of states given as (u, v, n, j) along the last axis. Impossible ones are refused."""
        try:
            array = np.asarray(state)
        except ValueError:
            array = np.empty(0)
        if array.shape[-1:] != (4,) or array.dtype.kind not in "iu":
            raise InputError(f"state: must be four whole numbers (u, v, n, j), not {state!r}")
        u, v, n, j = parts = np.moveaxis(array.astype(np.intp), -1, 0)
        s = self.line.station2.phases
        for name, part, count in zip("uvnj", parts, self.state_counts, strict=True):
            if (wrong := (part < 0) | (part >= count)).any():
                raise InputError(f"state: {name} must be from 0 to {count - 1}, not {part[wrong].flat[0]}")
        if ((n == 0) & (v > 0)).any():
            raise InputError("state: v must be 0 when n is 0, as station 2 has no job")
        return np.asarray(np.ravel_multi_index((n * s - v, u, j), self.shape))

    @property
    def state_counts(self) -> tuple[int, int, int, int]:
        """How many values each of u, v, n and j takes."""
        return self.shape[1], self.line.station2.phases, self.line.max_jobs + 1, self.shape[2]


def build_chain(line: LineLike) -> Chain:
    """The chain of a line. Recent chains are cached, so envs and solvers share one set of tables."""
    line = load_line(line)
    check_size(line)
    return _build(line)


def read_only(array: np.ndarray) -> np.ndarray:
    """Protect a shared table from writes."""
    array.flags.writeable = False
    return array


def _jobs_and_phase(work: np.ndarray, s: int) -> tuple[np.ndarray, np.ndarray]:
    return -(-work // s), -work % s


@lru_cache(maxsize=4)
def _build(line: Line) -> Chain:
    conditions = Conditions.of(line)
    r, s, count = line.station1.phases, line.station2.phases, len(conditions)
    shape = (line.max_jobs * s + 1, r, count)
    size = shape[0] * r * count
    work, u, j = np.ogrid[: shape[0], :r, :count]
    n, v = _jobs_and_phase(work, s)
    up1, up2 = conditions.up.T
    rate, gamma = line.uniformization_rate, line.gamma

    run = (n < line.max_jobs) * up1 * (line.station1.phase_rate / rate)
    serve = np.minimum(n, up2) * (line.station2.phase_rate / rate)
    transfers, departs = u == r - 1, v == s - 1
    move_rates, move_targets = conditions.moves()
    working = up1 + up2
    repaired = working[move_targets] - working[:, None]

    def table(first: np.ndarray, second: np.ndarray, moves: np.ndarray, dtype: type) -> np.ndarray:
        grid: np.ndarray = np.empty((*shape, 2 + moves.shape[1]), dtype)
        grid[..., 0], grid[..., 1], grid[..., 2:] = first, second, moves
        return grid.reshape(size, -1)

    probabilities = table(run, serve, move_rates / rate, np.float64)
    index_type = np.int32 if probabilities.size < 2**31 else np.int64
    targets = table(
        (run > 0) * np.where(transfers, s * r - u, 1) * count,
        (serve > 0) * -r * count,
        move_targets - j.reshape(-1, 1),
        index_type,
    )
    targets += np.arange(size, dtype=index_type)[:, None]
    events = table(
        np.where(transfers, Event.TRANSFER, Event.PHASE1),
        np.where(departs, Event.DEPARTURE, Event.PHASE2),
        np.select([repaired < 0, repaired > 0], [Event.FAILURE, Event.REPAIR], Event.REPAIR_PHASE),
        np.int8,
    )

    # Equation (1): the mean of γ · (p · [a job leaves] − c · n′ of the next state).
    jobs = np.broadcast_to(n + (u > 0), shape)
    cost = line.holding_cost / rate
    rewards = np.empty((*shape, 2))
    rewards[..., 0] = gamma * (serve * departs * (line.profit + cost) - cost * jobs)
    rewards[..., 1] = rewards[..., 0] - gamma * cost * run * (u == 0)
    tables = (probabilities, targets, events, rewards.reshape(size, 2), jobs.ravel())
    return Chain(line, conditions, shape, *map(read_only, tables))
