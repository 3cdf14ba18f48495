"""`solve`, and the optimum that it returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flowline_baselines.levels import Levels, read_levels, starts, table_from_levels, top_level
from flowline_baselines.policies import TablePolicy
from flowline_baselines.solvers.policy_iteration import policy_iteration, tie_tolerance
from flowline_baselines.solvers.policy_values import action_values
from flowline_baselines.solvers.value_iteration import value_iteration
from flowline_gym.catalog import DEFAULT_LINE, LineLike
from flowline_gym.chain import Chain, build_chain, read_only
from flowline_gym.errors import require_choice, require_count
from flowline_gym.line import Line

METHODS = ("policy_iteration", "value_iteration", "linear_program")


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a line. Arrays have a row for each of `states`.

    Under the average criterion, V and Q are relative values, with V = 0 in the empty, all-up state.
    """

    value: float  # from the empty, all-up state: discounted profit, or profit per unit time
    error_bound: float  # on `value`, and when discounted on every entry of V and Q
    method: str
    iterations: int
    V: np.ndarray = field(repr=False)
    Q: np.ndarray = field(repr=False)  # (states, 2): idle, run
    chain: Chain = field(repr=False)
    residual: float = field(repr=False)  # the largest Bellman residual, per step

    @property
    def line(self) -> Line:
        """The line that was solved."""
        return self.chain.line

    @property
    def states(self) -> np.ndarray:
        """(u, v, n, j) for each row of V and Q."""
        return self.chain.states

    @property
    def conditions(self) -> tuple[str, ...]:
        """A label for each condition j."""
        return self.chain.conditions.labels

    @cached_property
    def preference(self) -> np.ndarray:
        """By state: 1 where running is better, −1 where idling is, 0 where they tie within rounding."""
        advantage = self.Q[:, 1] - self.Q[:, 0]
        tolerance = np.maximum(tie_tolerance(self.chain, self.V), 4 * self.residual)
        return read_only(np.sign(advantage).astype(np.int8) * (np.abs(advantage) > tolerance))

    @cached_property
    def policy(self) -> TablePolicy:
        """An optimal policy. On a tie it finishes a job, and starts one only if holding is free."""
        runs = self.preference >= 0
        if self.line.holding_cost > 0:
            runs &= self.chain.mid_job | (self.preference > 0)
        return TablePolicy(self.line, runs)

    @cached_property
    def thresholds(self) -> list[int | None]:
        """The release level for each condition j; None where station 1 is down."""
        return list(self._levels)

    @cached_property
    def _levels(self) -> Levels:
        return read_levels(self.chain, self.policy.table > 0)

    @cached_property
    def threshold_form(self) -> bool:
        """Whether acting by `thresholds` is optimal in every state. The solver does not assume so."""
        runs = table_from_levels(self.chain, self._levels)
        return not (self.preference == np.where(runs, -1, 1)).any()

    @cached_property
    def max_jobs_binds(self) -> bool:
        """Whether the optimum would use a larger buffer than `max_jobs`, if it had one."""
        top = top_level(self.chain)
        if not starts(self.chain, (self.policy.table > 0) & self.chain.controllable)[top - 1].any():
            return False
        larger = solve(self.line.updated({"max_jobs": self.line.max_jobs + 1}))
        return bool((starts(larger.chain, larger.preference)[top:] > 0).any()) or (
            self.line.holding_cost == 0 < self.line.profit
        )

    @property
    def warnings(self) -> list[str]:
        """What a reader of `thresholds` should be told."""
        notes = []
        if self.max_jobs_binds:
            notes.append(
                f"max_jobs = {self.line.max_jobs} binds: the optimum would hold more jobs if it could."
            )
        if not self.threshold_form:
            notes.append(
                "The optimum is not of threshold form: each level is only the first work at which it idles."
            )
        return notes

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[np.ndarray, None]:
        """The optimal actions, as `policy.predict` gives them."""
        return self.policy.predict(observation, *args, **kwargs)


def solve(
    line: LineLike = DEFAULT_LINE, method: str = "policy_iteration", *, max_iterations: int | None = None
) -> Solution:
    """Find the optimum over all policies, by "policy_iteration", "value_iteration" or "linear_program".

    Raises `ConvergenceError` if the method needs more than `max_iterations`.
    """
    require_choice("method", method, METHODS)
    if max_iterations is not None:
        require_count("max_iterations", max_iterations)
    chain = build_chain(line)
    limit = () if max_iterations is None else (max_iterations,)  # each method has its own default
    if method == "policy_iteration":
        _, gains, values, iterations = policy_iteration(chain, *limit)
        gain = float(gains[0])
    elif method == "value_iteration":
        values, gain, iterations = value_iteration(chain, *limit)
    else:
        from flowline_baselines.solvers.linear_program import (
            linear_program,
        )  # scipy.optimize is slow to import

        values, gain, iterations = linear_program(chain, *limit)
    return _certified(chain, values, gain, method, iterations)


def solve_from(line: Line, guess: np.ndarray) -> Solution:
    """`solve` by policy iteration, which is quicker from a good `guess` at the policy."""
    chain = build_chain(line)
    _, gains, values, iterations = policy_iteration(chain, start=guess > 0, grow=False)
    return _certified(chain, values, float(gains[0]), "policy_iteration", iterations)


def _certified(chain: Chain, values: np.ndarray, gain: float, method: str, iterations: int) -> Solution:
    """Attach the bound that follows from the Bellman residual, which holds however V was found."""
    line = chain.line
    if line.gamma == 1:
        values = values - values[0]
    q = action_values(chain, values)
    q -= gain
    residuals = np.abs(np.maximum(q[:, 0], q[:, 1]) - values)
    residual = float(residuals.max() + 4 * np.finfo(float).eps * np.abs(values).max())
    if line.gamma == 1:
        value, bound = gain * line.uniformization_rate, residual * line.uniformization_rate
    else:
        value, bound = values[0], residual / (1 - line.gamma)
    value = float(value) if abs(value) > min(bound, 1e-9 * np.abs(chain.rewards[:, 0]).max()) else 0.0
    return Solution(value, bound, method, iterations, read_only(values), read_only(q), chain, residual)
