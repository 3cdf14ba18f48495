"""How a policy compares with the optimum."""

import math
import textwrap
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.digits import decimals_for_digits, outwards, percent
from flowline_baselines.levels import reached_levels, read_levels, top_level
from flowline_baselines.policies import uses_hidden
from flowline_baselines.rules.baseline_policies import simple_rule
from flowline_baselines.scoring.level_comparison import (
    ConditionLevel,
    LevelComparison,
    marked_levels,
    plain_levels,
)
from flowline_baselines.solvers.bounded_total import FEW_STATES, BoundedTotal
from flowline_baselines.solvers.errors import ConvergenceError
from flowline_baselines.solvers.hidden import hidden_optimum
from flowline_baselines.solvers.long_run import (
    flow,
    policy_values,
    total_from_start,
    totals,
    values_near_visits,
)
from flowline_baselines.solvers.paid_task import paid_task
from flowline_baselines.solvers.policy_values import (
    Values,
    action_advantages,
    policy_mean,
    reached_states,
    value_from_gain,
)
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.target import off_target
from flowline_baselines.solvers.tradeoff import at_prices
from flowline_baselines.solvers.visits import precise_visits
from flowline_gym import InputError
from flowline_gym.chain import build_chain, read_only
from flowline_gym.envs.task import Task

_CURVE_DIGITS = 3
_NEAR = 0.5  # with a smaller gap, the value is the optimum less the regret; else that would lose digits


class Estimate(NamedTuple):
    """What the episodes of a Monte Carlo score showed, beyond the table that has the policy's value."""

    long_run: np.ndarray  # the table that has its long-run means
    met: np.ndarray  # the numbers of the states that they met
    sees_hidden: bool  # whether a wrapper is known to give away what the env hides
    throughput_interval: tuple[float, float] | None = None  # 95%, on a line with a target


@dataclass(frozen=True, eq=False)
class Score:
    """A policy's value from the empty, all-up state. Measures beyond the gap are computed when first read.

    `method` is "exact", or "monte carlo" for a policy with memory. A Monte Carlo score has a 95% `interval`
    for its value, and its other measures are estimates too. Arrays have a row for each of
    `solution.states`. `print(score)` shows its levels beside the optimal ones, and its gap.

    A policy with memory has no `V`, `Q`, `gradient` or `worst_regret`. Under the average criterion, a policy
    with several recurrent classes has no `V` or `Q`; usually it stalls in mid-job. Where precision runs out,
    a measure raises `ConvergenceError`.

    On a line with `min_throughput`, the value is −(inventory + 2 × price × `shortfall`), so that no policy
    gains by missing the target. The regret is then the regret at the solution's `price`, which splits by
    state, plus price × the distance from the target.
    """

    value: float
    method: str
    solution: Solution = field(repr=False)
    interval: tuple[float, float] | None = None
    _table: np.ndarray | None = field(default=None, repr=False)
    _regret: float | None = field(default=None, repr=False)
    information: str = field(default="full", repr=False)  # what the env showed of failures
    _estimate: Estimate | None = field(default=None, repr=False)
    line_hidden: bool = field(default=False, repr=False)  # in a family, whether the env hid which line ran

    @classmethod
    def exact(cls, solution: Solution, table: np.ndarray, information: str = "full") -> "Score":
        """Score a policy table exactly.

        The regret is solved for directly, as the total of what each action loses. It is therefore never
        negative, and keeps its digits however small it is beside the value.

        Args:
            solution: the line's optimum.
            table: the chance of releasing, shape (states,); or of each action, shape (states, actions).
            information: what the policy's env showed of failures.

        Returns:
            The policy's `Score`.
        """
        chain, table = solution.chain, solution.chain.choices.table(table)
        regret = max(total_from_start(chain, table, solution.losses), 0.0)
        if solution.price is not None:
            return cls._against_target(solution, table, regret, information)
        near = regret <= _NEAR * abs(solution.value)
        value = (
            solution.value - regret
            if near
            else total_from_start(chain, table, chain.by_action(chain.rewards))
        )
        return cls(value, "exact", solution, None, table, regret if near else None, information)

    @classmethod
    def of_optimum(cls, solution: Solution) -> "Score":
        """The score of the optimal policy, which takes no solve."""
        return cls(solution.value, "exact", solution, None, solution.policy.table, 0.0)

    @classmethod
    def for_a_curve(
        cls, solution: Solution, table: np.ndarray, information: str, last_point: "Score | None"
    ) -> "Score":
        """`exact`, for a learning curve. On a large line, it has only the regret's first three digits."""
        chain, table = solution.chain, solution.chain.choices.table(table)
        if last_point and last_point.method == "exact" and np.array_equal(last_point.table, table):
            return last_point
        if solution.price is not None or chain.size <= FEW_STATES:
            return cls.exact(solution, table, information)

        def rounded(regret: float) -> tuple[float, float]:
            gap = float(f"{gap_of(solution, regret):.{_CURVE_DIGITS}g}")
            # The value is rounded down, so that a tie with a rule cannot look like a lead.
            scale = 10.0 ** decimals_for_digits(regret, _CURVE_DIGITS)
            return gap, math.floor((solution.value - regret) * scale) / scale if regret else solution.value

        regret = BoundedTotal(chain, table, solution.losses)
        while not (regret.is_exact or (regret.low > 0 and rounded(regret.low) == rounded(regret.high))):
            regret.narrow()
        gap, value = rounded(max(regret.low, 0.0))
        return cls(value, "exact", solution, None, table, gap * (abs(solution.value) or 1.0), information)

    @classmethod
    def _against_target(
        cls, solution: Solution, table: np.ndarray, at_price: float, information: str
    ) -> "Score":
        measured = flow(solution.chain, table)
        regret = at_price + (solution.price or 0) * abs(off_target(solution, measured[0]))
        score = cls(solution.value - regret, "exact", solution, None, table, regret, information)
        vars(score)["_flow"] = measured  # the cached property would solve this again
        return score

    @property
    def shortfall(self) -> float:
        """The throughput that the policy lacks to meet the line's `min_throughput`; otherwise 0."""
        return max(0.0, -off_target(self.solution, self.throughput)) if self.solution.price else 0.0

    @property
    def off_target_regret(self) -> float:
        """The part of `regret` that comes from being off the line's target, on either side; otherwise 0."""
        return (
            self.solution.price * abs(off_target(self.solution, self.throughput))
            if self.solution.price
            else 0.0
        )

    @property
    def table(self) -> np.ndarray:
        """The release probability in each state; with more than two actions, a column for each.

        For a policy with memory, these are the shares of its visits to each state.
        """
        if self._table is None:
            raise InputError("this score has only a value and its gaps")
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
    def pausing_gap(self) -> float:
        """The part of `gap` that is lost by pausing started jobs; 0 where jobs have no phases.

        No level shows this loss, so a policy may have the optimal levels and still be far from optimal.
        """
        mid_job = self.solution.chain.mid_job
        if not (mid_job.any() and policy_mean(self.table, self.solution.losses)[mid_job].any()):
            return 0.0
        lost = float(self.regret_by_state[mid_job].sum())
        return gap_of(self.solution, min(lost, self.regret))

    @cached_property
    def attainable_gap(self) -> float | None:
        """The gap to the optimum under the env's own information; None where that optimum is not known."""
        if self.line_hidden:
            return None
        if self.information == "full":
            return self.gap
        hidden, chain = hidden_optimum(self.solution, self.information), self.solution.chain
        if hidden is None or not hidden.known:
            return None
        if self._estimate and self.interval:
            sees_more = self._estimate.sees_hidden or self.interval[0] > hidden.upper_bound
        else:
            task = Task(chain.line, "index", information=self.information)
            sees_more = self._table is not None and uses_hidden(task, self._table, chain.decides)
        if sees_more:
            return None  # a wrapper has shown the policy more than the env does
        regret = self.regret - (self.solution.value - hidden.value)
        return (max(regret, 0.0) if self.method == "exact" else regret) / (abs(hidden.value) or 1.0)

    @cached_property
    def information_captured(self) -> float | None:
        """The score with full information: 0 at the simple rule, 1 at the optimum; None if they tie."""
        return relative_score(self.regret, simple_rule(self.solution)[1].regret, self.solution.error_bound)

    @cached_property
    def worst_regret(self) -> float:
        """The most value lost to the optimum from any start state."""
        self._require_no_memory("worst_regret")
        chain, losses = self.solution.chain, policy_mean(self.table, self.solution.losses)
        regrets = totals(chain, self.table, losses) if losses.any() else losses
        if price := self.solution.price:
            throughputs = totals(chain, self.table, chain.mean(self.table, chain.departures()))
            regrets = regrets + price * np.abs(throughputs - chain.line.min_throughput)
        return max(float(regrets.max()), 0.0)

    @cached_property
    def V(self) -> np.ndarray:
        """The policy's value in each state. Under the average criterion it is relative to the start."""
        start = self.value if self.solution.line.one_minus_gamma else 0.0
        return read_only(self._values.relative + start)

    @cached_property
    def Q(self) -> np.ndarray:
        """The value of each action in each state, and of following the policy from then on."""
        return read_only(
            self.V[:, None] + action_advantages(self.solution.chain, self._values.relative, self.table)
        )

    @cached_property
    def _values(self) -> Values:
        self._require_no_memory("V and Q")
        return policy_values(self.solution.chain, self.table)

    @cached_property
    def visits(self) -> np.ndarray:
        """The policy's share of time in each state, from the start: discounted, or in the long run.

        The shares are checked against the regret, which was found without them.
        """
        chain, lost = self.solution.chain, self._horizon * policy_mean(self.table, self.solution.losses)
        is_by_state = not self._estimate and self.solution.price is None
        regret = self.regret if is_by_state else total_from_start(chain, self.table, self.solution.losses)
        for slow in (False,) if chain.line.one_minus_gamma else (False, True):
            shares = precise_visits(chain, self.table, slow=slow)
            rounding = 1e-12 * lost[shares > 0].max() + 2 * self.solution.error_bound * (self._regret is None)
            if abs(shares @ lost - regret) <= 1e-7 * regret + rounding:
                return read_only(shares)
        raise ConvergenceError("precision runs out: the policy's visits do not account for its regret")

    @property
    def _horizon(self) -> float:
        """The factor that turns a mean reward per step into a value: 1 / (1 − γ), or Λ on average."""
        return value_from_gain(self.solution.chain, 1.0)

    @cached_property
    def regret_by_state(self) -> np.ndarray:
        """The part of `regret` that is lost in each state: its visits × what the actions there lose.

        With a target, these sum to `regret` less `off_target_regret`.
        """
        lost = self._horizon * self.visits * policy_mean(self.table, self.solution.losses)
        if self._estimate and lost.any() and self.solution.price is None:
            # The total may have been estimated more closely than its parts.
            lost *= self.regret / lost.sum()
        return read_only(lost)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The derivative of `value` by each entry of `table`. Rows are taken to be divided by their sums."""
        self._require_no_memory("gradient")
        chain = self.solution.chain
        if price := self.solution.price:  # throughput is worth nothing past the target
            chain = at_prices(chain, 2 * price if self.shortfall else 0)
        slopes = action_advantages(chain, values_near_visits(chain, self.table).relative, self.table)
        slopes *= self._horizon * self.visits[:, None]
        return read_only(slopes if self.table.ndim == 2 else slopes[:, 1] - slopes[:, 0])

    @cached_property
    def _flow(self) -> tuple[float, float]:
        return flow(self.solution.chain, self._estimate.long_run if self._estimate else self.table)

    def reward_rate(self, reward: str = "expected") -> float:
        """The long-run mean reward per step, from the start, which is what an average-reward agent estimates.

        Args:
            reward: that of the agent's env: "expected", "sampled" or "shaped".

        Returns:
            The mean with no discount, even on a discounted line. On a line that is judged by its average
                profit, the rate of reward (1) is `value` / `uniformization_rate`.
        """
        task = paid_task(build_chain(self.solution.line), reward, gamma=1.0)
        table = self._estimate.long_run if self._estimate else self.table
        return total_from_start(task, table, task.by_action(task.rewards)) / task.line.uniformization_rate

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

    @cached_property
    def reached(self) -> np.ndarray:
        """Whether the policy can reach each state from the start. What it does elsewhere has no effect."""
        return read_only(reached_states(self.solution.chain, self.table))

    @property
    def levels(self) -> list[int | None]:
        """For each condition, the least load at which the policy is more likely to idle than to release.

        Only the states that it reaches count. A condition in which it never has that choice has None.
        """
        chain = self.solution.chain
        runs = chain.releasing(self.table) >= 0.5
        if self._estimate is None:
            return list(reached_levels(chain, runs, self.reached))
        unmet = np.ones(chain.size, dtype=bool)
        unmet[self._estimate.met] = False
        # Where no episode saw it decline, the level depends on what was never met, and is not known.
        seen, least = read_levels(chain, runs | unmet), read_levels(chain, runs & ~unmet)
        top = top_level(chain)
        return [None if level == top != low else level for level, low in zip(seen, least, strict=True)]

    @property
    def marked_levels(self) -> list[ConditionLevel]:
        """`levels`, each with the ways in which the policy does more than that level says."""
        if self._estimate:
            return plain_levels(tuple(self.levels), estimated=True)
        return marked_levels(self.solution, self.table, tuple(self.levels), self.reached)

    def __str__(self) -> str:
        if self._table is None:
            return self._gaps_text()
        comparison = LevelComparison.of(self.solution, {"this policy": [self.marked_levels]})
        return f"{comparison.table()}\n{textwrap.fill(comparison.caption(), 100)}\n\n{self._gaps_text()}"

    def _gaps_text(self) -> str:
        """The gap, and beneath it each other figure that helps to read it."""
        best = self.solution.value
        # Where the optimal value is 0, a gap is an amount of money.
        text = percent if best else "{:.3g}".format
        meaning = "the share of the optimal value that is lost" if best else "the loss, as the optimum is 0"
        method = "exact"
        if self.interval:
            ends = outwards([gap_of(self.solution, best - value) for value in self.interval[::-1]], 2)
            method = f"a Monte Carlo estimate, with a 95% interval of {text(ends[0])} to {text(ends[1])}"
        rows = [("gap", text(self.gap), f"{meaning} ({method})")]
        if self._table is not None and self.solution.chain.mid_job.any():
            with suppress(ConvergenceError):
                rows.append(("pausing gap", text(self.pausing_gap), "the part lost by pausing started jobs"))
        if self.solution.price is None and self.cost_gap is not None:
            rows.append(
                ("cost gap", percent(self.cost_gap), "the whole loss, over the optimum's holding cost")
            )
        if self.solution.price is not None and self._table is not None:
            target = f"against a target of {self.solution.line.min_throughput:g}"
            rows.append(("throughput", f"{self.throughput:.5g}", target))
        width = max(len(figure) for _, figure, _ in rows)
        return "\n".join(f"{name:<11}  {figure:>{width}}  {meaning}" for name, figure, meaning in rows)

    def _require_no_memory(self, name: str) -> None:
        if self._estimate:
            raise InputError(
                f"{name}: not defined for a Monte Carlo score. With memory, what follows a state depends "
                "on how it was reached, and episodes start only from the empty line"
            )

    def to_dict(self, *, without: Collection[str] = ()) -> dict[str, Any]:
        """Every measure, as plain data. One that cannot be computed to full precision is None.

        Args:
            without: the names of any that are not wanted, and so are not computed.

        Returns:
            The measures by name.
        """
        names = ["method", "value", "gap", "cost_gap", "attainable_gap", "information_captured"]
        names += ["interval"] if self.interval else ["worst_regret"]
        if self._table is not None:
            names += ["pausing_gap", "throughput", "work_in_progress", "cycle_time", "levels"]
            if self.solution.price is not None:
                names.append("shortfall")
        measures = self.measures(name for name in names if name not in without)
        if self._estimate and self._estimate.throughput_interval:
            measures["throughput_interval"] = self._estimate.throughput_interval
        return measures

    def measures(self, names: Iterable[str]) -> dict[str, Any]:
        """Some of the attributes, by name. One that cannot be computed to full precision is None."""
        measures = dict.fromkeys(names)
        for name in measures:
            with suppress(ConvergenceError):
                measures[name] = getattr(self, name)
        return measures


def relative_score(loss: float, rule_loss: float, precision: float) -> float | None:
    """1 − loss / the simple rule's loss; None where that rule is optimal to within `precision`."""
    return 1 - loss / rule_loss if rule_loss > precision else None


def gap_of(solution: Solution, regret: float) -> float:
    """`Score.gap`, for a known regret."""
    return regret / (abs(solution.value) or 1.0)


def cost_gap_of(solution: Solution, regret: float) -> float | None:
    """`Score.cost_gap`, for a known regret."""
    return regret / solution.holding_cost_paid if solution.holding_cost_paid > 0 else None
