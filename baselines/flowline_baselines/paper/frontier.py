"""The least inventory for a required throughput: the paper's stated aim.

Maximising price × throughput − work in progress in the long run gives a corner of the frontier for each
price. Between neighbouring corners the frontier is straight, and is reached by randomising in one state.
The line's own profit, holding cost, discount rate and target play no part.
"""

from dataclasses import dataclass, field

import numpy as np

from flowline_baselines.levels import Levels, read_levels, table_from_levels
from flowline_baselines.paper.policy_shape import State
from flowline_baselines.policies import TablePolicy
from flowline_baselines.solvers.buffer import fit_buffer
from flowline_baselines.solvers.long_run import flow
from flowline_baselines.solvers.methods import solve_full
from flowline_baselines.solvers.policy_values import reachable_part
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.target import solve_target
from flowline_baselines.solvers.tradeoff import Corner, corners_up_to, most_output
from flowline_gym import InputError, load_line
from flowline_gym.chain import Chain, build_chain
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
    """The corners of the efficient frontier, by rising throughput."""

    capacity: float
    conditions: tuple[str, ...]
    corners: list[Operating]


def capacity(line: LineLike = DEFAULT_LINE) -> float:
    """Find the limit on a line's throughput.

    Args:
        line: anything that `load_line` takes.

    Returns:
        Jobs per unit time: the most that any policy reaches if `max_jobs` is set, or else the slower
            station's.
    """
    line = load_line(line)
    return most_output(_long_run_chain(line)).output if line.given_max_jobs else line.capacity


def efficient_frontier(line: LineLike = DEFAULT_LINE) -> Frontier:
    """Find the least mean work in progress at every throughput.

    Args:
        line: anything that `load_line` takes. Its prices and discount play no part.

    Returns:
        The `capacity`, and the `corners` of a convex curve, each as `least_inventory` would give it.
    """
    return frontier_to(load_line(line), _RESOLUTION)


def frontier_to(line: BaseLine, resolution: float) -> Frontier:
    """The frontier, without the corners that save less than this share of the inventory."""
    limit = capacity(line)
    top = _reaching(line, limit * (1 - 1e-6 if line.given_max_jobs else _REACH))
    corners = corners_up_to(top.chain, Corner.of(top.chain, top.best_actions), resolution)
    return Frontier(limit, top.conditions, [operating_point(top.line, corner.actions) for corner in corners])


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
    chain = _reaching(line, throughput * (1 - 1e-9)).chain
    table = solve_target(chain, target).target_table if target else chain.mid_job
    assert table is not None
    return operating_point(
        line if line.given_max_jobs else line.updated({"max_jobs": chain.line.max_jobs}), table
    )


def _long_run_chain(line: BaseLine) -> Chain:
    return build_chain(line.with_prices(1, 1, 0))


def operating_point(line: BaseLine, policy: np.ndarray) -> Operating:
    """What a policy makes and holds in the long run, and whether levels describe it."""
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
        *flow(chain, table),
        levels,
        TablePolicy(line, table).keep_within_masks(),
        None if state is None else tuple(chain.states[state].tolist()),
        None if state is None else float(releases[state]),
        not (differs & ~is_random)[: len(reached)][reached].any(),
    )


def _reaching(line: BaseLine, throughput: float) -> Solution:
    """An optimum with at least this throughput, on a buffer that binds only if the user set it."""
    sized, price = fit_buffer(line), 2 / line.pace.processing_rate
    for _ in range(_DOUBLINGS):
        solution = solve_full(sized.with_prices(price, 1, 0))
        if not line.given_max_jobs and solution.max_jobs_binds:
            sized = sized.updated({"max_jobs": 2 * sized.max_jobs})
        elif flow(solution.chain, solution.best_actions)[0] >= throughput:
            return solution
        else:
            price *= 2
    raise InputError(
        f"throughput: {throughput:.12g} is too near the line's capacity to resolve; ask for less"
    )
