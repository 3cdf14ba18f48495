"""How a policy compares with the optimum."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flowline_baselines.levels import Levels, read_levels
from flowline_baselines.rules.level_search import best_static
from flowline_baselines.solvers.policy_values import headline, long_run, policy_values
from flowline_baselines.solvers.solution import Solution
from flowline_gym import Event, InputError
from flowline_gym.chain import Chain


@dataclass(frozen=True, eq=False)
class Score:
    """A policy's value from the empty, all-up state. Measures beyond the gap are computed when first read.

    `method` is "exact", or "monte carlo" for a policy with memory. A Monte Carlo score has a 95% `interval`
    for its value, and none of the measures that need a table by state.
    """

    value: float
    method: str
    solution: Solution = field(repr=False)
    interval: tuple[float, float] | None = None
    _table: np.ndarray | None = field(default=None, repr=False)

    @classmethod
    def exact(cls, solution: Solution, table: np.ndarray) -> "Score":
        """Score a table of release probabilities."""
        value = headline(solution.chain, *policy_values(solution.chain, table))[0]
        return cls(float(value), "exact", solution, None, table)

    @property
    def table(self) -> np.ndarray:
        """The release probability in each of `solution.states`."""
        if self._table is None:
            raise InputError("a Monte Carlo score has only value, interval, gap and information_captured")
        return self._table

    @property
    def gap(self) -> float:
        """(optimal value − value) / |optimal value|, or the plain difference where the optimum is 0."""
        regret = self.solution.value - self.value
        return 0.0 if abs(regret) <= self.solution.error_bound else regret / (abs(self.solution.value) or 1.0)

    @cached_property
    def information_captured(self) -> float | None:
        """0 at the best static policy's value, 1 at the optimum; None where those two are equal."""
        static = best_static(self.solution.line).value
        prize = self.solution.value - static
        if prize <= 1e-9 * abs(self.solution.value) + self.solution.error_bound:
            return None
        return (self.value - static) / prize if self.gap else 1.0

    @cached_property
    def worst_regret(self) -> float:
        """The most value lost to the optimum from any start state."""
        chain = self.solution.chain
        best = self.solution.value if chain.line.gamma == 1 else self.solution.V
        return max(float((best - headline(chain, *policy_values(chain, self.table))).max()), 0.0)

    @cached_property
    def _flow(self) -> tuple[float, float]:
        return flow(self.solution.chain, self.table)

    @property
    def throughput(self) -> float:
        """Jobs finished per unit time, in the long run."""
        return self._flow[0]

    @property
    def work_in_progress(self) -> float:
        """The long-run mean of n′, the jobs that are charged holding cost."""
        return self._flow[1]

    @property
    def cycle_time(self) -> float | None:
        """The mean time for which a job is charged, by Little's law; None if no job finishes."""
        return self.work_in_progress / self.throughput if self.throughput > 0 else None

    @property
    def levels(self) -> Levels:
        """For each condition, the least work at which the policy is more likely to idle than to release."""
        return read_levels(self.solution.chain, self.table >= 0.5)

    def to_dict(self) -> dict[str, Any]:
        """Every measure, as plain data."""
        names = ["method", "value", "gap", "information_captured"]
        if self._table is None:
            names += ["interval"]
        else:
            names += ["worst_regret", "throughput", "work_in_progress", "cycle_time", "levels"]
        return {name: getattr(self, name) for name in names}


def flow(chain: Chain, table: np.ndarray) -> tuple[float, float]:
    """Long-run throughput and mean work in progress, from the empty, all-up state."""
    counts = np.column_stack(
        [(chain.probabilities * (chain.events == Event.DEPARTURE)).sum(axis=1), chain.jobs]
    )
    departures, jobs = long_run(chain, table, counts)[0][0].clip(min=0)
    return float(departures * chain.line.uniformization_rate), float(jobs)
