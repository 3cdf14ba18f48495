"""The least inventory for a required throughput: the paper's stated aim.

Maximising price × throughput − work in progress in the long run gives a corner of the frontier for each
price. Between neighbouring corners the frontier is straight, and is reached by randomising in one state.
The line's own profit, holding cost and discount rate play no part.
"""

from dataclasses import dataclass, field

import numpy as np

from flowline_baselines.levels import Levels, read_levels
from flowline_baselines.paper.policy_shape import State
from flowline_baselines.policies import TablePolicy
from flowline_baselines.scoring.score import flow
from flowline_baselines.solvers.buffer import fit_buffer
from flowline_baselines.solvers.methods import solve_full
from flowline_baselines.solvers.policy_iteration import from_policy
from flowline_baselines.solvers.solution import Solution, solve_from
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
    line.refuse_dispatch("line: the frontier of release levels, with its capacity,")
    if line.given_max_jobs:
        chain = build_chain(line)
        return flow(chain, np.ones(chain.size))[0]
    return line.capacity


def efficient_frontier(line: LineLike = DEFAULT_LINE) -> Frontier:
    """Find the least mean work in progress at every throughput.

    Args:
        line: anything that `load_line` takes. Its prices and discount play no part.

    Returns:
        The `capacity`, and the `corners` of a convex curve, each as `least_inventory` would give it.
    """
    line = load_line(line)
    limit = capacity(line)
    top = _reaching(line, limit * (1 - 1e-6 if line.given_max_jobs else _REACH))
    corners, pending = [_corner(_priced(top.line, 0))], [_corner(top)]
    while pending:
        low, high = corners[-1], pending[-1]
        if high.throughput - low.throughput < 1e-12 * limit:
            pending.pop()
            continue
        price = (high.work_in_progress - low.work_in_progress) / (high.throughput - low.throughput)
        solution = _priced(top.line, price, near=high.policy)
        saving = solution.value - (price * low.throughput - low.work_in_progress)
        between = _corner(solution) if saving > _RESOLUTION * high.work_in_progress else None
        if between and low.throughput < between.throughput < high.throughput:  # else the saving is rounding
            pending.append(between)
        else:
            corners.append(pending.pop())
    return Frontier(limit, top.conditions, corners)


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
    high = _reaching(line, throughput * (1 - 1e-9))
    chain, low = high.chain, _priced(high.line, 0)
    # Close in on the price at which the optimum passes the target. Both ends, and any mix, are optimal there.
    for _ in range(100):
        if (low.policy.table != high.policy.table).sum() <= 1 or high.line.profit < low.line.profit * (
            1 + 1e-9
        ):
            break
        middle = _priced(high.line, (low.line.profit + high.line.profit) / 2, near=high.policy)
        low, high = (middle, high) if _corner(middle).throughput < throughput else (low, middle)

    # Go from one to the other a state at a time: the whole part of `moved` counts the states changed, and
    # its fraction is the chance of the change in the next one.
    differing = np.flatnonzero(low.policy.table != high.policy.table)

    def mixed(moved: float) -> np.ndarray:
        table, share = low.policy.table.copy(), (moved - np.arange(len(differing))).clip(0, 1)
        table[differing] += share * (high.policy.table - table)[differing]
        return table

    least, most = 0.0, float(len(differing)) if throughput > 0 else 0.0
    while most - least > 1e-12 * max(most, 1):
        moved = (least + most) / 2
        least, most = (moved, most) if flow(chain, mixed(moved))[0] < throughput else (least, moved)
    table = mixed(round(most) if abs(most - round(most)) < 1e-10 else most)
    random = np.flatnonzero((table > 0) & (table < 1))
    return Operating(
        *flow(chain, table),
        read_levels(chain, table == 1),
        TablePolicy(line if line.given_max_jobs else line.updated({"max_jobs": chain.line.max_jobs}), table),
        tuple(chain.states[random[0]].tolist()) if random.size else None,
        float(table[random[0]]) if random.size else None,
    )


def _priced(line: BaseLine, price: float, near: TablePolicy | None = None) -> Solution:
    priced = line.updated({"profit": price, "holding_cost": 1, "discount_rate": 0, "max_jobs": line.max_jobs})
    return solve_from(build_chain(priced), from_policy(near.table > 0)) if near else solve_full(priced)


def _corner(solution: Solution) -> Operating:
    return Operating(
        *flow(solution.chain, solution.policy.table), tuple(solution.thresholds), solution.policy
    )


def _reaching(line: BaseLine, throughput: float) -> Solution:
    """An optimum with at least this throughput, on a buffer that binds only if the user set it."""
    sized, price = fit_buffer(line), 2 / line.pace.processing_rate
    for _ in range(_DOUBLINGS):
        solution = _priced(sized, price)
        if not line.given_max_jobs and solution.max_jobs_binds:
            sized = sized.updated({"max_jobs": 2 * sized.max_jobs})
        elif _corner(solution).throughput >= throughput:
            return solution
        else:
            price *= 2
    raise InputError(
        f"throughput: {throughput:.12g} is too near the line's capacity to resolve; ask for less"
    )
