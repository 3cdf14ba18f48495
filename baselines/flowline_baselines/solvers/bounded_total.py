"""A policy's total from the start, known only as closely as it is needed.

On a large line, the first few digits of a value take half the sweeps of all of them. That is enough to tell
which of two rules is better, or to place a point on a learning curve.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from flowline_baselines.solvers.equations import SweptEquations, policy_equations
from flowline_baselines.solvers.long_run import total_from_start
from flowline_baselines.solvers.policy_values import (
    EPSILON,
    policy_mean,
    reachable_part,
    value_from_gain,
)
from flowline_baselines.solvers.visits import precise_visits
from flowline_gym.chain import Chain, build_chain
from flowline_gym.lines.base_line import BaseLine

FEW_STATES = 3000  # up to here, an exact total is as quick as bounds
_NARROWINGS, _REDUCTION = 6, 0.1  # how often the bounds are narrowed, and by what factor at least


class BoundedTotal:
    """`total_from_start` of a policy, between a `low` and a `high` bound that are narrowed on request."""

    def __init__(self, chain: Chain, policy: np.ndarray, by_action: np.ndarray) -> None:
        self.low, self.high, self.is_exact = -math.inf, math.inf, False
        self._problem = chain, policy, by_action
        self._bounds = _narrowing_bounds(*self._problem) if chain.size > FEW_STATES else iter(())

    def narrow(self) -> None:
        """Bring the bounds closer together. After a few calls, both are the exact total."""
        if bounds := next(self._bounds, None):
            self.low, self.high = max(self.low, bounds[0]), min(self.high, bounds[1])
        else:
            self.exact()

    def exact(self) -> float:
        """The total itself."""
        if not self.is_exact:
            self.release_memory()
            self.low = self.high = total_from_start(*self._problem)
            self.is_exact = True
        return self.low

    def release_memory(self) -> None:
        """Let go of the policy's equations. The bounds stay, and the next `narrow` makes them exact."""
        self._bounds = iter(())


def _narrowing_bounds(
    chain: Chain, policy: np.ndarray, by_action: np.ndarray
) -> Iterator[tuple[float, float]]:
    """Bounds from ever better values, which hold however poor those values are.

    The true gain is that of the values, plus the mean of their residuals over the policy's visits. The share
    of visits in each condition of the machines is known, as no action changes it. So that mean lies between
    the shares' means of each condition's least residual and of its greatest.
    """
    short, policy, reached = reachable_part(chain, policy)
    rewards = policy_mean(policy, by_action[: short.size]) * reached
    if not rewards.any():
        return
    equations, values = policy_equations(short, policy), None
    shares = _condition_shares(chain.line)
    reached, is_met = reached.reshape(short.shape), shares > 0
    for _ in range(_NARROWINGS):
        if isinstance(equations, SweptEquations):
            values = equations.solve_by_sweeps(rewards, values, _REDUCTION)
        else:
            values = equations.solve(rewards)
        residuals = equations.residual(rewards, values)[0].reshape(short.shape)
        least = residuals.min(axis=0, where=reached, initial=np.inf)[is_met] @ shares[is_met]
        most = residuals.max(axis=0, where=reached, initial=-np.inf)[is_met] @ shares[is_met]
        rounding = 64 * EPSILON * (np.abs(values.relative).max() + np.abs(rewards).max())
        if not (values.settled and math.isfinite(most - least)):
            return
        low, high = float(values.gain + least - rounding), float(values.gain + most + rounding)
        yield value_from_gain(chain, low), value_from_gain(chain, high)
        if not isinstance(equations, SweptEquations):
            return


@lru_cache(maxsize=4)
def _condition_shares(line: BaseLine) -> np.ndarray:
    """The share of time in each condition of the machines, from the start: discounted, or in the long run."""
    empty = build_chain(line).truncated(0)
    return precise_visits(empty, np.zeros(empty.size, dtype=bool))[: empty.shape[1]]
