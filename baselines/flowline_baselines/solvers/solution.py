"""The optimum of a line, with a bound on its error."""

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.digits import percent
from flowline_baselines.levels import Levels, read_levels, table_from_levels, top_level
from flowline_baselines.policies import TablePolicy
from flowline_baselines.solvers.long_run import total_from_start
from flowline_baselines.solvers.policy_iteration import Optimum, extended, policy_iteration, tie_tolerance
from flowline_baselines.solvers.policy_values import (
    EPSILON,
    Values,
    effort_gains,
    no_effort_residual,
    policy_mean,
    value_from_gain,
)
from flowline_gym.audit.usage import note_use
from flowline_gym.chain import Chain, build_chain, read_only
from flowline_gym.chain.size import state_count, within_limit
from flowline_gym.lines.base_line import BaseLine

_COARSE = 1e-2  # a tie is blamed on rounding if its tolerance exceeds this share of one step's holding cost


class Precise(NamedTuple):
    """The relative values and effort gains behind one V and Q, which lose digits when 1 − γ is small."""

    V: np.ndarray
    Q: np.ndarray
    values: Values
    gains: np.ndarray  # from `effort_gains`


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a line. Arrays have a row for each of `states`.

    Under the average criterion, V and Q are relative values, with V = 0 in the empty, all-up state. With
    `min_throughput`, they are those of the long-run line with a profit of `price` and a holding cost of 1.

    Attributes:
        value: from the empty, all-up state: discounted profit, or profit per unit time. With a target, minus
            the least mean inventory.
        error_bound: on `value` and on `policy`'s shortfall; when discounted, on all of V and Q too.
        V: the optimal value of each state.
        Q: the value of each action in each state, with shape (states, actions).
        price: the target's Lagrange multiplier, which is the inventory that each further unit of throughput
            would cost. None on a line without a target.
    """

    value: float
    error_bound: float
    method: str
    iterations: int
    V: np.ndarray = field(repr=False)
    Q: np.ndarray = field(repr=False)
    chain: Chain = field(repr=False)
    residual: float = field(repr=False)  # the largest Bellman residual, per step
    precise: Precise | None = field(default=None, repr=False)
    buffer_note: str = ""  # why `max_jobs` is not the one given, if it is not
    price: float | None = None
    target_table: np.ndarray | None = field(default=None, repr=False)  # the mix that meets the target

    @property
    def line(self) -> BaseLine:
        """The line that was solved."""
        return self.chain.line

    @property
    def states(self) -> np.ndarray:
        """The label of each row of V and Q: (u, v, n, j), or on a route the jobs at steps 2 to K and j."""
        return self.chain.states

    @property
    def conditions(self) -> tuple[str, ...]:
        """A label for each condition j."""
        return self.chain.conditions.labels

    @cached_property
    def values(self) -> Values:
        """The gain per step, and V − V[0]."""
        if self.precise and self.precise.V is self.V:
            return self.precise.values
        gain = (
            self.V[0] * self.line.one_minus_gamma
            if self.line.one_minus_gamma
            else self.value / self.line.uniformization_rate
        )
        return Values(gain, self.V - self.V[0], self.residual)

    @cached_property
    def gains(self) -> np.ndarray:
        """What one unit of effort adds to Q, by state and controlled event."""
        if self.precise and self.precise.Q is self.Q:
            return self.precise.gains.reshape(self.chain.size, -1)
        if self.chain.choices.count == 2:
            return self.Q[:, 1:] - self.Q[:, :1]
        return effort_gains(self.chain, self.values.relative)

    @cached_property
    def advantage(self) -> np.ndarray:
        """The Q of action 1 less that of action 0, by state."""
        return self.gains[:, 0] * self.chain.choices.effort(np.ones(self.chain.size, dtype=bool))[:, 0]

    @cached_property
    def tolerance(self) -> np.ndarray:
        """By state, the difference in Q below which two actions count as tied."""
        return tie_tolerance(self.chain, self.values.relative, self.residual)

    @cached_property
    def preference(self) -> np.ndarray:
        """By state: 1 where running is better, −1 where idling is, 0 where they tie within rounding."""
        return read_only(np.sign(self.advantage).astype(np.int8) * (np.abs(self.advantage) > self.tolerance))

    @cached_property
    def losses(self) -> np.ndarray:
        """V − Q, shape (states, actions), with ties as 0. A policy's regret is its total of these."""
        added = self.chain.choices.by_action(self.gains)
        losses = reduce(np.maximum, added.T)[:, None] - added
        losses *= losses > self.tolerance[:, None]
        return read_only(losses)

    @cached_property
    def best_actions(self) -> np.ndarray:
        """The action of `policy` in each state; with a target, an action that is optimal at its price."""
        return read_only(_best_actions(self.chain, self.gains, self.tolerance))

    @cached_property
    def policy(self) -> TablePolicy:
        """An optimal policy. On a tie it finishes a job, and starts one only if holding is free.

        With a target, it acts at random in at most one state.
        """
        if self.target_table is not None:
            return TablePolicy(self.line, self.target_table)
        actions = self.chain.within_masks(self.best_actions) if self.line.dispatches else self.best_actions
        return TablePolicy(self.line, actions)

    @cached_property
    def holding_cost_paid(self) -> float:
        """What the optimum pays for holding jobs: discounted, or per unit time."""
        if self.price is not None:
            return -self.value
        costs = self.chain.by_action(-self.chain.priced(0, self.line.holding_cost))
        return total_from_start(self.chain, self.best_actions, costs)

    @cached_property
    def thresholds(self) -> list[int | None]:
        """The release level for each condition j; None where the first station is down."""
        return list(self._levels)

    @property
    def _actions_or_table(self) -> np.ndarray:
        return self.best_actions if self.target_table is None else self.target_table

    @cached_property
    def _levels(self) -> Levels:
        return read_levels(self.chain, self.chain.releasing(self._actions_or_table) >= 1 - 1e-12)

    @cached_property
    def threshold_form(self) -> bool:
        """Whether acting by `thresholds` is optimal in every state. The solver does not assume so."""
        by_levels, choices = table_from_levels(self.chain, self._levels), self.chain.choices
        if self.target_table is not None and choices.count == 2:
            is_random = (self.target_table > 0) & (self.target_table < 1)
            if ((self.target_table == by_levels) | is_random | ~self.chain.controllable).all():
                return True  # the optimum is those levels, although rounding may break its ties at the price
        return not policy_mean(by_levels, self.losses).any()

    @cached_property
    def highest_level(self) -> int:
        """The least load from which the optimum starts no job, in any condition."""
        return int(self.chain.load[self.chain.starts_jobs(self._actions_or_table)].max(initial=-1)) + 1

    @cached_property
    def larger(self) -> "Solution | None":
        """The optimum with the largest buffer of at most twice the states; None if none can be built.

        With a target, it is the optimum at the same `price`, which bounds what the larger buffer could save.
        """
        low, high = self.line.max_jobs + 1, 2 * self.line.max_jobs
        while low < high:
            middle = (low + high + 1) // 2
            line = self.line.updated({"max_jobs": middle})
            fits = within_limit(line) and state_count(line) <= 2 * self.chain.size
            low, high = (middle, high) if fits else (low, middle - 1)
        line = self.line.updated({"max_jobs": low})
        if not within_limit(line):
            return None
        chain = build_chain(line)
        if self.price is not None:
            chain = replace(chain, rewards=chain.priced(self.price, 1))
        larger = solve_from(chain, extended(Optimum(self.best_actions, self.values), chain))
        return replace(larger, value=larger.value - (self.price or 0) * (line.min_throughput or 0))

    @cached_property
    def max_jobs_binds(self) -> bool:
        """Whether the optimum would use a larger buffer than `max_jobs`, if it had one."""
        top = top_level(self.chain)
        if self.highest_level < top:
            return False
        if self.larger is None or self.line.holding_cost == 0 < self.line.profit:
            return True
        return self.larger.highest_level > top

    @property
    def warnings(self) -> list[str]:
        """What a reader of `value` and `thresholds` should be told."""
        notes = [self.buffer_note or self._binding_note(), self._precision_note()]
        if not self.threshold_form and self.chain.layout.workload is None:
            notes.append(
                "The optimum is not of threshold form: each level is only the first work at which it idles."
            )
        return [note for note in notes if note]

    def _binding_note(self) -> str:
        if not self.max_jobs_binds:
            return ""
        note = f"max_jobs = {self.line.max_jobs} binds: the optimum would hold more jobs if it could."
        if self.larger is None:
            return f"max_jobs = {self.line.max_jobs} is reached, and a larger one has too many states to try."
        if self.price is not None:
            return note  # the gain at one price only bounds the saving, and loosely
        gain, doubt = self.larger.value - self.value, self.larger.error_bound + self.error_bound
        amount = f"{gain:.3g}" if gain > doubt else f"under {2 * doubt:.0e}"
        share = f" ({percent(gain / abs(self.value))})" if gain > doubt and self.value else ""
        return f"{note} With {self.larger.line.max_jobs}, the value would rise by {amount}{share}."

    def _precision_note(self) -> str:
        chain = self.chain
        step_cost = self.line.holding_cost / self.line.uniformization_rate * chain.probabilities[:, 0]
        undecided = (self.preference == 0) & (step_cost > 0) & chain.controllable & ~chain.mid_job
        blurred = undecided & (self.tolerance > _COARSE * step_cost)
        if not blurred.any():
            return ""
        return (
            "Precision runs out: "
            f"in {blurred.sum():,} states the holding cost is lost in rounding beside the "
            "profit, so the levels may be too low. The value is still within its error bound."
        )

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[np.ndarray, None]:
        """The optimal actions for one observation or a batch, and None, as from `TablePolicy.predict`."""
        return self.policy.predict(observation, *args, **kwargs)


def solve_from(chain: Chain, guess: Optimum) -> Solution:
    """The optimum by policy iteration, which is quicker from a good `guess`."""
    _, values, iterations = policy_iteration(chain, start=guess)
    return certified(chain, values, "policy_iteration", iterations)


def certified(chain: Chain, values: Values, method: str, iterations: int) -> Solution:
    """The `Solution` for some values, with the error bound that their Bellman residual gives.

    The bound holds however the values were found. No policy's gain exceeds `values.gain` by more than the
    largest residual of the best action. The returned policy's gain falls short of it by no more than the most
    negative residual of its own actions.
    """
    note_use("solves the model")
    relative = values.relative - values.relative[0]
    gain = values.gain + chain.line.one_minus_gamma * values.relative[0]
    gains, idle, choices = (
        effort_gains(chain, relative),
        no_effort_residual(chain, relative) - gain,
        chain.choices,
    )
    most = choices.expected_gain(choices.best(gains), gains)
    best = idle + most
    rounding = 8 * EPSILON * (np.abs(relative).max() + np.abs(chain.rewards).max())
    residual = float(np.abs(best).max() + rounding)
    chosen = idle + choices.expected_gain(
        _best_actions(chain, gains, tie_tolerance(chain, relative, residual)), gains
    )
    bound = value_from_gain(chain, float(max(best.max(), 0) - min(chosen.min(), 0) + 2 * rounding))
    value = value_from_gain(chain, gain)
    if abs(value) <= min(bound, value_from_gain(chain, 1e-12 * np.abs(chain.rewards[:, 0]).max())):
        value, bound = 0.0, bound + abs(value)
    v = read_only(relative + (value if chain.line.one_minus_gamma else 0.0))
    q = choices.by_action(gains)
    q -= most[:, None]
    q += v[:, None]
    precise = Precise(v, read_only(q), Values(gain, read_only(relative), residual), read_only(gains))
    return Solution(float(value), float(bound), method, iterations, v, q, chain, residual, precise)


def _best_actions(chain: Chain, gains: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """The best action by state. Within `tolerance`, the tie is broken as `Solution.policy` says."""
    choices, on_a_tie = chain.choices, chain.mid_job | (chain.line.holding_cost == 0)
    best = choices.best(gains)
    return np.where(
        choices.expected_gain(best, gains) - choices.expected_gain(on_a_tie, gains) > tolerance,
        best,
        on_a_tie,
    )
