"""The trade between output and inventory. Each price of a finished job picks one corner of it.

At a price p, the best policy maximises p × output − inventory. On a long-run line those are the throughput
and the mean work in progress. With a discount they are discounted totals from the empty line.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowline_baselines.progress import quietly, tell_progress
from flowline_baselines.solvers.long_run import flow, total_from_start
from flowline_baselines.solvers.policy_iteration import Optimum, from_policy
from flowline_baselines.solvers.solution import Solution, solve_from
from flowline_gym.chain import Chain
from flowline_gym.lines.base_line import BaseLine

Solver = Callable[[Chain, Optimum], Solution]  # takes a chain and a first guess

_LEAST_GAMMA = 1e-9  # stands in for 0, at which no reward is left
_MOST_GAMMA = 1 - 1e-9  # above this, the policy is that of long-run average profit


class Corner(NamedTuple):
    """A policy without randomness, and what it makes and holds."""

    output: float
    inventory: float
    actions: np.ndarray  # by state

    @classmethod
    def of(cls, chain: Chain, actions: np.ndarray) -> "Corner":
        """The corner that these actions reach."""
        return cls(*output_and_inventory(chain, actions), actions)

    def value_at(self, price: float) -> float:
        """Its value at a price of a finished job, with a holding cost of 1."""
        return price * self.output - self.inventory

    def price_to(self, higher: "Corner") -> float:
        """The price at which this corner and one with more output have the same value."""
        return (higher.inventory - self.inventory) / (higher.output - self.output)


def output_and_inventory(chain: Chain, policy: np.ndarray) -> tuple[float, float]:
    """A policy's value if only finished jobs paid 1 each, and its cost if only holding cost 1."""
    if not chain.line.one_minus_gamma:
        return flow(chain, policy)
    output, inventory = (
        total_from_start(chain, policy, chain.by_action(chain.priced(*prices)))
        for prices in ((1, 0), (0, -1))
    )
    return output, inventory


def at_prices(chain: Chain, profit: float, holding_cost: float = 1.0) -> Chain:
    """The chain with the rewards of these prices. Its `line` stays as it is."""
    return replace(chain, rewards=chain.priced(profit, holding_cost))


def discounted_by(line: BaseLine, gamma: float, profit: float, holding_cost: float) -> BaseLine:
    """The line with the same states and steps, these prices, and this discount per step."""
    gamma = max(gamma, _LEAST_GAMMA)
    rate = 0.0 if gamma > _MOST_GAMMA else line.uniformization_rate * (1 - gamma) / gamma
    return line.with_prices(profit, holding_cost, rate)


def idle_corner(chain: Chain) -> Corner:
    """Never to start a job, which is best at a price of 0."""
    return Corner(0.0, 0.0, chain.mid_job)


def most_output(chain: Chain, solve: Solver = solve_from) -> Corner:
    """The policy that finishes the most jobs, whatever it holds."""
    always = np.ones(chain.size, dtype=bool)
    solution = solve(at_prices(chain, 1, 0), from_policy(always))
    ties_with_always = solution.losses[:, 1] == 0  # to idle on a tie might never finish another job
    return Corner.of(chain, np.where(ties_with_always, always, solution.best_actions))


def corner_between(
    chain: Chain, low: Corner, high: Corner, resolution: float, solve: Solver = solve_from
) -> Corner | None:
    """A corner that beats the straight line between two others, by more than this share of the inventory."""
    price = low.price_to(high)
    solution = solve(at_prices(chain, price), from_policy(high.actions))
    if solution.value - low.value_at(price) <= max(resolution * high.inventory, solution.error_bound):
        return None
    found = Corner.of(chain, solution.best_actions)
    return found if low.output < found.output <= high.output and found.inventory < high.inventory else None


def corners_up_to(chain: Chain, top: Corner, resolution: float) -> list[Corner]:
    """The corners from idling up to `top`, by rising output.

    Each new corner is apart from the last one found by more than rounding, so the search ends.
    """
    found, pending, rounding = [idle_corner(chain)], [top], 1e-12 * top.output
    while pending:
        low, high = found[-1], pending[-1]
        if high.output - low.output <= rounding:
            pending.pop()
            continue
        tell_frontier_progress(len(found), low.output / top.output)
        with quietly():
            between = corner_between(chain, low, high, resolution)
        if between and between.output - low.output > rounding:
            pending.append(between)
        else:
            found.append(pending.pop())
    return found


def tell_frontier_progress(corners: int, share: float) -> None:
    """Say how many corners are settled, and up to which share of the greatest output."""
    tell_progress(
        f"the frontier has {corners:,} corners so far, up to {100 * share:.4g}% of its greatest output"
    )
