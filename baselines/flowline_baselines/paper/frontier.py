"""The least inventory for a required throughput: the paper's stated aim.

Maximising price × throughput − work in progress in the long run gives a corner of the frontier for each
price. Between neighbouring corners the frontier is straight, and is reached by randomising in one state.
The line's own profit, holding cost, discount rate and target play no part.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Real

import numpy as np

from flowline_baselines.levels import Levels, read_levels, table_from_levels
from flowline_baselines.paper.policy_shape import State
from flowline_baselines.policies import TablePolicy
from flowline_baselines.progress import quietly, tell_progress
from flowline_baselines.solvers.buffer import fit_buffer
from flowline_baselines.solvers.long_run import flow
from flowline_baselines.solvers.methods import solve_full
from flowline_baselines.solvers.policy_iteration import from_policy
from flowline_baselines.solvers.policy_values import reachable_part
from flowline_baselines.solvers.sandwich import Tangent, corners_within
from flowline_baselines.solvers.solution import Solution, solve_from
from flowline_baselines.solvers.target import solve_target
from flowline_baselines.solvers.tradeoff import Corner, corners_up_to, most_output
from flowline_gym import InputError, load_line
from flowline_gym.chain import build_chain
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike

_REACH = 0.99  # an unbounded buffer has corners without end, so its frontier stops at this share of capacity
_RESOLUTION = 1e-5  # corners that save less than this share of the inventory are left out
_DOUBLINGS = 40


@dataclass(frozen=True)
class Operating:
    """A policy with the least mean work in progress for its long-run throughput."""

    throughput: float
    work_in_progress: float
    levels: Levels
    policy: TablePolicy = field(repr=False, compare=False)
    randomised_state: State | None = None  # the level of that condition is read without it
    release_probability: float | None = None
    # Whether `levels`, with that one state, are the whole policy. On a route they seldom are.
    levels_are_the_policy: bool = True


@dataclass(frozen=True)
class Frontier:
    """The corners of the efficient frontier, by rising throughput.

    `tolerance` is None if the frontier has every corner. Otherwise, it is a proven bound on what the missing
    ones would save: the straight lines between these exceed the least inventory by at most that share.
    """

    capacity: float
    conditions: tuple[str, ...]
    corners: list[Operating]
    tolerance: float | None = None


def capacity(line: LineLike = DEFAULT_LINE) -> float:
    """Find the limit on a line's throughput.

    Args:
        line: anything that `load_line` takes.

    Returns:
        Jobs per unit time: the most that any policy reaches if `max_jobs` is set, or else the slower
            station's.
    """
    line = load_line(line)
    return _most_output(line) if line.given_max_jobs else line.capacity


@lru_cache(maxsize=8)
def _most_output(line: BaseLine) -> float:
    return most_output(build_chain(line.with_prices(1, 1, 0))).output


def efficient_frontier(line: LineLike = DEFAULT_LINE, *, tolerance: float | None = None) -> Frontier:
    """Find the least mean work in progress at every throughput.

    Corners are deterministic policies, and a point between two of them randomises in one state. They are
    listed up to 99% of the capacity, or 99.9999% if the line sets `max_jobs`. Any that save under 1e-5 of the
    inventory are left out.

    Args:
        line: anything that `load_line` takes. Its prices and discount play no part.
        tolerance: for a large line, a share such as 0.01. Corners are then left out, as long as the straight
            lines between the others are proven to exceed the least inventory by no more than that share.

    Returns:
        The `capacity`, and the `corners` of a convex curve, each as `least_inventory` would give it.
    """
    line = load_line(line)
    if tolerance is None:
        return frontier_to(line, _RESOLUTION)
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise InputError(f"tolerance: must be a share above 0 and below 1, such as 0.01, not {tolerance!r}")
    top, tangents = _rising_prices(line, _highest_throughput(line), growth=4)
    corners, bound = corners_within(top.chain, tangents, tolerance)
    return _frontier(line, top, corners, bound)


def frontier_to(line: BaseLine, resolution: float) -> Frontier:
    """The frontier, without the corners that save less than this share of the inventory."""
    top, _ = _rising_prices(line, _highest_throughput(line))
    return _frontier(line, top, corners_up_to(top.chain, Corner.of(top.chain, top.best_actions), resolution))


def _highest_throughput(line: BaseLine) -> float:
    return capacity(line) * (1 - 1e-6 if line.given_max_jobs else _REACH)


def _frontier(
    line: BaseLine, top: Solution, corners: list[Corner], tolerance: float | None = None
) -> Frontier:
    points = [operating_point(top.line, each.actions, (each.output, each.inventory)) for each in corners]
    return Frontier(capacity(line), top.conditions, points, tolerance)


def least_inventory(line: LineLike, throughput: float) -> Operating:
    """Find the policy that meets a throughput with the least inventory, randomised in at most one state.

    Args:
        line: anything that `load_line` takes. Its prices and discount play no part.
        throughput: in jobs per unit time.

    Returns:
        Its `throughput`, `work_in_progress` and `policy`. If the line does not set `max_jobs`, `policy.line`
            has a buffer large enough for the target.
    """
    line = load_line(line)
    limit = capacity(line)
    if not throughput >= 0:
        raise InputError(f"throughput: must be at least 0, not {throughput}")
    if throughput > limit or (throughput >= limit * (1 - 1e-12) and not line.given_max_jobs):
        raise InputError(
            f"throughput: {throughput:g} is out of reach, as the line's capacity is {limit:.6g} jobs per "
            "unit time; ask for less"
        )
    # At the capacity itself, the optimum is that of a target just below it.
    target = min(throughput, limit * (1 - 1e-9))
    chain = _rising_prices(line, throughput * (1 - 1e-9))[0].chain
    table = solve_target(chain, target).target_table if target else chain.mid_job
    assert table is not None
    return operating_point(
        line if line.given_max_jobs else line.updated({"max_jobs": chain.line.max_jobs}), table
    )


def operating_point(
    line: BaseLine, policy: np.ndarray, known_flow: tuple[float, float] | None = None
) -> Operating:
    """What a policy makes and holds in the long run, unless that is known, and whether levels describe it."""
    chain = build_chain(line)
    table, reached = chain.choices.table(policy), reachable_part(chain, policy)[2]
    releases = chain.releasing(table)
    levels = read_levels(chain, releases >= 1 - 1e-12)
    is_random = ((table > 0) & (table < 1)).reshape(chain.size, -1).any(axis=1)
    by_levels = chain.choices.effort(chain.choices.table(table_from_levels(chain, levels)))
    differs = (
        (chain.choices.effort(table) != by_levels) & (chain.probabilities[:, : chain.choices.width] > 0)
    ).any(axis=1)
    state = int(is_random.argmax()) if is_random.any() else None
    return Operating(
        *(known_flow or flow(chain, table)),
        levels,
        TablePolicy(line, table).keep_within_masks(),
        None if state is None else tuple(chain.states[state].tolist()),
        None if state is None else float(releases[state]),
        not (differs & ~is_random)[: len(reached)][reached].any(),
    )


def _rising_prices(line: BaseLine, throughput: float, growth: int = 2) -> tuple[Solution, list[Tangent]]:
    """Raise the price of a job until the optimum has this throughput.

    Returns that optimum, on a buffer that binds only if the user set it; and the corners on the way to it.
    """
    sized, price = fit_buffer(line), 2 / line.pace.processing_rate
    tangents: list[Tangent] = []
    for _ in range(_DOUBLINGS):
        priced = sized.with_prices(price, 1, 0)
        with quietly():
            if tangents:
                solution = solve_from(build_chain(priced), from_policy(tangents[-1].corner.actions))
            else:
                solution = solve_full(priced)
            binds = not line.given_max_jobs and solution.max_jobs_binds
        if binds:  # the corners so far have too few states
            sized, tangents = sized.updated({"max_jobs": 2 * sized.max_jobs}), []
            continue
        tangents.append(Tangent.of(solution, price))
        if (reached := tangents[-1].corner.output) >= throughput:
            return solution, tangents
        tell_progress(f"raising the throughput towards {throughput:.7g}: it is at {reached:.7g}")
        price *= growth
    raise InputError(
        f"throughput: {throughput:.12g} is too near the line's capacity to resolve; ask for less"
    )
