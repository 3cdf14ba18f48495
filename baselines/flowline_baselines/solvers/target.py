"""The least mean inventory at a required long-run throughput.

At one price, the slope of the frontier at the target, the policies on both sides of the target are optimal
for price × throughput − inventory. So is any mix of them, and the mix that meets the target is the optimum.
"""

from dataclasses import replace

import numpy as np

from flowline_baselines.solvers.errors import ConvergenceError
from flowline_baselines.solvers.long_run import flow
from flowline_baselines.solvers.policy_iteration import from_policy
from flowline_baselines.solvers.solution import Solution, solve_from
from flowline_baselines.solvers.tradeoff import (
    Corner,
    Solver,
    at_prices,
    corner_between,
    idle_corner,
    most_output,
)
from flowline_gym import InputError
from flowline_gym.chain import Chain, read_only

ON_TARGET = 1e-9  # a throughput within this share of the target is taken to be the target
_NUDGES = 10.0 ** np.arange(-12, -1)  # shares by which the price is moved, to find a policy on each side


class OutOfReachError(InputError):
    """No policy meets the target within the line's `max_jobs`."""


def solve_target(chain: Chain, target: float, solve: Solver = solve_from) -> Solution:
    """The constrained optimum on a long-run chain. Its V and Q are those of the line at its `price`."""
    low, high = idle_corner(chain), most_output(chain, solve)
    if _is_within(high, target):
        raise OutOfReachError(
            f"min_throughput: {target:.9g} is out of reach, as the line's capacity with max_jobs = "
            f"{chain.line.max_jobs:,} is {high.output:.6g} jobs per unit time; "
            "ask for less, or raise max_jobs"
        )
    while between := corner_between(chain, low, high, 1e-13, solve):
        low, high = (between, high) if _is_within(between, target) else (low, between)
    price = low.price_to(high)
    priced = solve(at_prices(chain, price), from_policy(high.actions))
    below, above = (_optimum_beside(priced, price, target, side, solve) for side in (-1, 1))
    table = _mix_that_meets(chain, below, above, target)

    # No policy that meets the target holds less than the priced optimum allows.
    (throughput, inventory), least = flow(chain, table), price * target - priced.value
    doubt = priced.error_bound + abs(inventory - least) + 2 * price * abs(throughput - target)
    return replace(priced, value=-least, error_bound=doubt, price=price, target_table=read_only(table))


def off_target(solution: Solution, throughput: float) -> float:
    """A throughput less the line's target; 0 if they agree but for rounding, or if there is no target."""
    target = solution.line.min_throughput
    return throughput - target if target and abs(throughput - target) > ON_TARGET * target else 0.0


def _is_within(corner: Corner, target: float) -> bool:
    """Whether a corner does not pass the target. One right on it counts, so the price is the slope above."""
    return corner.output <= target * (1 + 1e-12)


def _optimum_beside(priced: Solution, price: float, target: float, side: int, solve: Solver) -> np.ndarray:
    """The optimal actions at a price just below (−1) or above (1), whose throughput is on that side."""
    chain = priced.chain
    for nudge in _NUDGES:
        actions = solve(
            at_prices(chain, price * (1 + side * nudge)), from_policy(priced.best_actions)
        ).best_actions
        if _is_within(Corner.of(chain, actions), target) == (side < 0):
            return actions
    raise ConvergenceError("precision runs out: no price tells apart the policies on the target's two sides")


def _mix_that_meets(chain: Chain, low: np.ndarray, high: np.ndarray, target: float) -> np.ndarray:
    """Go from one policy to the other a state at a time, and randomise in the one that passes the target."""
    from scipy.optimize import brentq  # slow to import

    differing = np.flatnonzero(low != high)

    def changed(count: int) -> np.ndarray:
        actions = low.astype(np.intp)
        actions[differing[:count]] = high[differing[:count]]
        return chain.choices.table(chain.within_masks(actions) if chain.line.dispatches else actions)

    few, many = 0, len(differing)
    while many - few > 1:
        middle = (few + many) // 2
        few, many = (
            (middle, many) if flow(chain, changed(middle))[0] <= target * (1 + 1e-12) else (few, middle)
        )
    below, above = changed(few), changed(many)
    if flow(chain, below)[0] >= target * (1 - 1e-12):
        return below
    chance = brentq(
        lambda chance: flow(chain, below + chance * (above - below))[0] - target,
        0,
        1,
        xtol=1e-300,
        rtol=1e-14,
    )
    return below + chance * (above - below)
