"""How a policy compares with the optimum."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flowline_baselines.levels import Levels, read_levels
from flowline_baselines.policies import uses_hidden
from flowline_baselines.rules.thresholds import best_thresholds
from flowline_baselines.solvers.errors import ConvergenceError
from flowline_baselines.solvers.hidden import hidden_optimum
from flowline_baselines.solvers.long_run import long_run, start_total, totals
from flowline_baselines.solvers.policy_values import from_start, under
from flowline_baselines.solvers.solution import Solution
from flowline_gym import InputError
from flowline_gym.chain import Chain
from flowline_gym.task import Task

_NEAR = 0.5  # with a smaller gap, the value is the optimum less the regret; else that would lose digits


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
    _regret: float | None = field(default=None, repr=False)
    information: str = field(default="full", repr=False)  # what the env showed of failures

    @classmethod
    def exact(cls, solution: Solution, table: np.ndarray, information: str = "full") -> "Score":
        """Score a table of release probabilities.

        The regret is solved for directly, as the total of what each action loses. It is therefore never
        negative, and keeps its digits however small it is beside the value.
        """
        regret = max(start_total(solution.chain, table, solution.losses), 0.0)
        near = regret <= _NEAR * abs(solution.value)
        value = (
            solution.value - regret if near else start_total(solution.chain, table, solution.chain.rewards)
        )
        return cls(value, "exact", solution, None, table, regret if near else None, information)

    @property
    def table(self) -> np.ndarray:
        """The release probability in each of `solution.states`."""
        if self._table is None:
            raise InputError(
                "a Monte Carlo score has only value, interval, the gaps and information_captured"
            )
        return self._table

    @property
    def regret(self) -> float:
        """The optimal value less this one."""
        return self.solution.value - self.value if self._regret is None else self._regret

    @property
    def gap(self) -> float:
        """The regret over |optimal value|, or the plain regret where the optimum is 0."""
        return gap_of(self.solution, self.regret)

    @property
    def cost_gap(self) -> float | None:
        """The regret, as a share of the holding cost that the optimum pays; None where that is 0."""
        return cost_gap_of(self.solution, self.regret)

    @cached_property
    def attainable_gap(self) -> float | None:
        """The gap to the optimum under the env's own information; None where that optimum is not known."""
        if self.information == "full":
            return self.gap
        hidden, chain = hidden_optimum(self.solution, self.information), self.solution.chain
        if hidden is None or not hidden.known:
            return None
        if self._table is not None and uses_hidden(
            Task(chain.line, "index", information=self.information), self._table, chain.controllable
        ):
            return None  # a wrapper has shown the policy more than the env does
        regret = self.regret - (self.solution.value - hidden.value)
        return (max(regret, 0.0) if self.method == "exact" else regret) / (abs(hidden.value) or 1.0)

    @cached_property
    def information_captured(self) -> float | None:
        """0 at the best static policy's value, 1 at the optimum; None where those two are equal."""
        prize = best_thresholds(self.solution, "none").regret
        return 1 - self.regret / prize if prize > self.solution.error_bound else None

    @cached_property
    def worst_regret(self) -> float:
        """The most value lost to the optimum from any start state."""
        losses = under(self.table, self.solution.losses)
        return max(float(totals(self.solution.chain, self.table, losses).max()), 0.0) if losses.any() else 0.0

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
        """For each condition, the least load at which the policy is more likely to idle than to release."""
        return read_levels(self.solution.chain, self.table >= 0.5)

    def to_dict(self) -> dict[str, Any]:
        """Every measure, as plain data. One that cannot be computed to full precision is None."""
        names = ["method", "value", "gap", "cost_gap", "attainable_gap", "information_captured"]
        if self._table is None:
            names += ["interval"]
        else:
            names += ["worst_regret", "throughput", "work_in_progress", "cycle_time", "levels"]
        measures = dict.fromkeys(names)
        for name in names:
            with suppress(ConvergenceError):
                measures[name] = getattr(self, name)
        return measures


def gap_of(solution: Solution, regret: float) -> float:
    """`Score.gap`, for a known regret."""
    return regret / (abs(solution.value) or 1.0)


def cost_gap_of(solution: Solution, regret: float) -> float | None:
    """`Score.cost_gap`, for a known regret."""
    return regret / solution.holding_cost_paid if solution.holding_cost_paid > 0 else None


def flow(chain: Chain, table: np.ndarray) -> tuple[float, float]:
    """Long-run throughput and mean work in progress, from the empty, all-up state."""
    short, table, _ = from_start(chain, table)
    departures, jobs = long_run(short, table, np.column_stack([short.departures(), short.jobs]))[0].clip(
        min=0
    )
    return float(departures * chain.line.uniformization_rate), float(jobs)
