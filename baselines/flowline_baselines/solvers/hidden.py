"""The optimum over all policies with memory, when the agent sees only whether the machine is up or down.

A stop is the time from a failure to its repair. The longer it lasts, the likelier a slow failure type is.
That belief is followed exactly for `depth` quiet steps, which are steps in which nothing is seen to happen.
Keeping to a fixed rule after that gives a lower bound, and being told the type gives an upper bound. The
depth doubles until the two meet.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from flowline_baselines.levels import read_levels
from flowline_baselines.policies import TablePolicy
from flowline_baselines.progress import show_progress, tell_progress
from flowline_baselines.solvers.hidden_policy import HiddenPolicy
from flowline_baselines.solvers.hidden_stops import Stops, has_simple_stops, node
from flowline_baselines.solvers.policy_iteration import Optimum, policy_iteration, tie_tolerance
from flowline_baselines.solvers.policy_values import EPSILON, advantages, no_effort_residual, value_from_gain
from flowline_baselines.solvers.solution import Solution
from flowline_gym.lines.base_line import BaseLine

_FIRST_DEPTH = 32
_MOST_BELIEFS = 4e7  # positions × pairs of counts
_AIM = 1e-9  # for the distance between the bounds, as a share of the value
_KNOWN = 1e-3  # or else, to count as known, as a share of what hiding the type costs
_MOST_ROUNDS, _MIXED_ROUNDS = 60, 8


@dataclass(frozen=True, eq=False)
class HiddenSolution:
    """The optimum for a controller that sees which machines are up, and remembers everything."""

    value: float  # that of `policy`, from the empty, all-up state
    lower_bound: float
    upper_bound: float
    policy: HiddenPolicy | TablePolicy = field(repr=False)  # a table where up or down tells all
    full: Solution = field(repr=False)  # the optimum that sees everything

    @property
    def line(self) -> BaseLine:
        """The line that was solved."""
        return self.full.line

    @property
    def error_bound(self) -> float:
        """The distance between the bounds, within which lie both the optimum and `value`."""
        return self.upper_bound - self.lower_bound

    @property
    def known(self) -> bool:
        """Whether the bounds are near enough for `value` to be called the optimum."""
        allowed = max(_AIM * abs(self.value), _KNOWN * (self.full.value - self.upper_bound))
        return self.error_bound <= allowed + 100 * self.full.error_bound

    @cached_property
    def up_level(self) -> int:
        """The release level while all is up."""
        table = self.policy.table_after(0) if isinstance(self.policy, HiddenPolicy) else self.policy.table > 0
        return read_levels(self.full.chain, table)[0] or 0

    @cached_property
    def down_levels(self) -> list[tuple[int, int]]:
        """(steps down, level from then on) at each change of level, for a stop in which station 1 idles.

        It is empty where up or down tells all, as the levels are then those of `full`.
        """
        if not isinstance(self.policy, HiddenPolicy):
            return []
        tables = map(self.policy.table_after, range(self.policy.depth + 1))
        levels = [read_levels(self.full.chain, table)[1] or 0 for table in tables]
        return [
            (steps, level) for steps, level in enumerate(levels) if not steps or level != levels[steps - 1]
        ]

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[np.ndarray, Any]:
        """The optimal actions and the next state of memory, as `policy.predict` gives them."""
        return self.policy.predict(observation, *args, **kwargs)


@lru_cache(maxsize=2)
def hidden_optimum(full: Solution, information: str) -> HiddenSolution | None:
    """The optimum under an information mode, or the nearest bounds that fit in memory.

    Returns None for a line that the method does not cover.
    """
    chain = full.chain
    if chain.conditions.visible(information).max() + 1 == chain.shape[1]:
        policy = TablePolicy(chain.line, full.policy.table)
        policy.information = information
        return HiddenSolution(
            full.value, full.value - full.error_bound, full.value + full.error_bound, policy, full
        )
    if (
        information != "status"
        or chain.line.dispatches
        or chain.line.min_throughput
        or not has_simple_stops(chain)
        or not _fits(full, _FIRST_DEPTH)
    ):
        return None
    depth, correction = _FIRST_DEPTH, np.zeros(chain.shape[0])
    while True:
        problem = _Truncated(full, depth)
        correction = _fixed_point(problem.corrected, correction, problem.rounding)
        lower, upper = problem.bounds(correction)
        if upper - lower <= _AIM * abs(lower) + 10 * full.error_bound or not _fits(full, 2 * depth):
            value = float(np.clip(value_from_gain(chain, problem.optimum.values.gain), lower, upper))
            return HiddenSolution(value, lower, upper, problem.policy(), full)
        depth *= 2


def _fits(full: Solution, depth: int) -> bool:
    return full.chain.shape[0] * depth**2 / 2 <= _MOST_BELIEFS


class _Truncated:
    """The problem in which stops are followed to a fixed depth.

    It is solved on the ordinary chain, in which stops follow the full optimum. A correction to the reward of
    each up state makes up for what a stop is really worth, and is iterated until it reproduces itself.
    """

    def __init__(self, full: Solution, depth: int) -> None:
        self.chain, self.stops = full.chain, Stops(full.chain, depth)
        self.up = np.arange(self.chain.size) % self.chain.shape[1] == 0
        self.optimum = Optimum(full.policy.table > 0, full.values)
        likeliest = 1 + int(self.stops.last_beliefs[0].argmax())
        self.late_rule = self.chain.by_state(self.optimum.policy.reshape(self.chain.shape)[:, likeliest])
        self.rounding = 16 * EPSILON * (np.abs(full.values.relative).max() + np.abs(self.chain.rewards).max())

    def corrected(self, correction: np.ndarray) -> np.ndarray:
        """Solve with one correction to the up states' rewards, and return the next correction."""
        tell_progress(f"following stops for {self.stops.depth} steps", first=not self.optimum.iterations)
        rewards = self.chain.rewards.copy()
        rewards[self.up] += correction[:, None]
        with show_progress(lambda message: None):
            self.optimum = policy_iteration(
                replace(self.chain, rewards=rewards), start=self.optimum, free=self.up
            )
        return self._needed(self.stops.following(self.late_rule, self.optimum.values))

    def _needed(self, at_depth: np.ndarray) -> np.ndarray:
        """By position: the worth of a stop with the type hidden, less what the ordinary chain assumes."""
        gain, relative = self.optimum.values[:2]
        failures = self.stops.failures
        assumed = relative.reshape(self.chain.shape)[:, 1:] @ failures
        return self.chain.line.gamma * (failures.sum() * self.stops.entry_values(gain, at_depth) - assumed)

    def bounds(self, correction: np.ndarray) -> tuple[float, float]:
        """Lower and upper bounds on the optimum, from the Bellman residuals of the up states.

        They hold however far the correction is from its fixed point.
        """
        lower = self.corrected(correction)
        values, runs = self.optimum.values, self.optimum.policy
        upper = self._needed(self.stops.revealed(runs, values))
        idle = (no_effort_residual(self.chain, values.relative) - values.gain)[self.up]
        advantage = advantages(self.chain, values.relative)[self.up]
        least = min((idle + advantage * runs[self.up] + lower).min(), 0) - 4 * self.rounding
        most = max((idle + np.maximum(advantage, 0) + upper).max(), 0) + 4 * self.rounding
        return value_from_gain(self.chain, float(values.gain + least)), value_from_gain(
            self.chain, float(values.gain + most)
        )

    def policy(self) -> HiddenPolicy:
        """The policy that attains the lower bound."""
        relative = self.stops.following(self.late_rule, self.optimum.values)
        by_belief = np.zeros(
            (self.chain.shape[0], int(node(np.array(self.stops.depth), 0))), dtype=np.float32
        )
        self.stops.entry_values(self.optimum.values.gain, relative, keep=by_belief)
        by_state, tolerance = advantages(self.chain, relative), tie_tolerance(self.chain, relative)
        by_state[np.abs(by_state) <= tolerance] = 0
        by_belief[np.abs(by_belief) <= tolerance[self.up, None]] = 0
        return HiddenPolicy(self.chain, by_state, by_belief, self.late_rule, self.stops.depth)


def _fixed_point(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, tolerance: float) -> np.ndarray:
    """The x nearest to function(x) that Anderson's mixing finds; the caller bounds whatever error is left."""
    tried, misses = [], []
    for _ in range(_MOST_ROUNDS):
        tried.append(x)
        misses.append(function(x) - x)
        if np.abs(misses[-1]).max() <= tolerance:
            break
        steps, changes = (np.diff(each[-_MIXED_ROUNDS:], axis=0).T for each in (tried, misses))
        weights = np.linalg.lstsq(changes, misses[-1], rcond=1e-10)[0]
        x = x + misses[-1] - (steps + changes) @ weights
    return tried[int(np.argmin([np.abs(miss).max() for miss in misses]))]
