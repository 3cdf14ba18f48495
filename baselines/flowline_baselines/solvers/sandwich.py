"""A few corners of the frontier, with a proven bound on what the others would save.

The frontier is convex. So between two corners it lies below their chord, and above the lines through them
whose slopes are the prices at which they are optimal. Where those are close, no other corner matters.
"""

import math
from typing import NamedTuple

from flowline_baselines.progress import quietly
from flowline_baselines.solvers.long_run import totals
from flowline_baselines.solvers.policy_iteration import from_policy
from flowline_baselines.solvers.policy_values import reachable_part
from flowline_baselines.solvers.solution import Solution, solve_from
from flowline_baselines.solvers.tradeoff import Corner, at_prices, idle_corner, tell_frontier_progress
from flowline_gym.chain import Chain


class Tangent(NamedTuple):
    """A corner, and a price at which no policy's price × output − inventory exceeds `most_value`."""

    corner: Corner
    price: float
    most_value: float

    @classmethod
    def of(cls, solution: Solution, price: float) -> "Tangent":
        """From the long-run optimum at this price, with a holding cost of 1."""
        short, policy, reached = reachable_part(solution.chain, solution.best_actions)
        inventory = float(totals(short, policy, short.jobs * reached / short.line.uniformization_rate)[0])
        corner = Corner((solution.value + inventory) / price, inventory, solution.best_actions)
        return cls(corner, price, solution.value + solution.error_bound)

    def least_inventory(self, output: float) -> float:
        """No policy with this output holds less."""
        return self.price * output - self.most_value


def corners_within(chain: Chain, known: list[Tangent], tolerance: float) -> tuple[list[Corner], float]:
    """Corners from idling up to the last of those that are `known`, which come by rising price.

    Also returns the largest share by which a chord between them may exceed the least inventory. That is at
    most `tolerance`.
    """
    found, pending, bound = [Tangent(idle_corner(chain), 0.0, 0.0)], known[::-1], 0.0
    top = known[-1].corner.output
    while pending:
        low, high = found[-1], pending[-1]
        tell_frontier_progress(len(found), low.corner.output / top)
        if high.corner.output - low.corner.output <= 1e-12 * top:  # the same corner, at a higher price
            found[-1] = pending.pop()._replace(corner=low.corner)
        elif (excess := _most_excess(low, high)) <= tolerance:
            bound = max(bound, excess)
            found.append(pending.pop())
        elif between := _tangent_between(chain, low.corner, high.corner):
            pending.append(between)
        else:
            found.append(pending.pop())
    return [tangent.corner for tangent in found], bound


def _most_excess(low: Tangent, high: Tangent) -> float:
    """The largest share by which the chord may exceed the frontier. It is where the two tangents cross."""
    crossing = (high.most_value - low.most_value) / (high.price - low.price)
    least = low.least_inventory(crossing)
    chord = low.corner.inventory + low.corner.price_to(high.corner) * (crossing - low.corner.output)
    return max(chord / least - 1, 0.0) if least > 0 else math.inf


def _tangent_between(chain: Chain, low: Corner, high: Corner) -> Tangent | None:
    """The tangent that is parallel to a chord; None if the chord is itself an edge of the frontier."""
    price = low.price_to(high)
    with quietly():
        solution = solve_from(at_prices(chain, price), from_policy(high.actions))
    is_an_edge = solution.value - low.value_at(price) <= max(1e-9 * high.inventory, solution.error_bound)
    return None if is_an_edge else Tangent.of(solution, price)
