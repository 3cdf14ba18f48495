"""A rule that an operator can run: a limit in whole jobs for each named failure, with nothing left to chance.

The optimum counts phases of work and of repair, on a route depends on where each job is, and with a target
acts at random in one state. These rules do none of that. With a target, they must meet it.
"""

import math
from typing import NamedTuple

import numpy as np

from flowline_baselines.levels import can_release
from flowline_baselines.rules.level_search import Choice, LevelSearch, ReleaseProblem
from flowline_baselines.rules.orders import ORDERS, holding_actions, in_fixed_order
from flowline_baselines.solvers.long_run import flow
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.target import off_target
from flowline_baselines.solvers.visits import visits
from flowline_gym.chain import Chain

OTHERS = "any other"
_MOST_LIMITS = 12  # past these, the conditions that the optimum visits least share one
_CLIMBING, _TRADING, _PROVING = 400_000, 4_000_000, 1_500_000  # budgets of work, as `LevelSearch` counts it
_TRADES_TRIED = 6  # in each round


class WholeJobRule(NamedTuple):
    """Start a job only while fewer jobs than the limit are past the first step, and always finish it."""

    limits: dict[str, int]  # by named failure; one that stops the first station has none
    order: str | None  # of service, on a line with `dispatch`
    throughput: float
    inventory: float
    regret: float


class ShopFloor(NamedTuple):
    """The best rule found that knows the failures by name, and the best with one limit, which is CONWIP."""

    by_failure: WholeJobRule
    conwip: WholeJobRule


class Conwip(NamedTuple):
    """The best rule with one limit in whole jobs."""

    order: str | None
    limit: int
    regret: float


def shop_floor_rules(solution: Solution, conwip: Conwip | None = None) -> ShopFloor | None:
    """The two rules; None if no single limit that was tried meets the line's target.

    With `dispatch`, both serve in the one order whose CONWIP is best. On a line judged by profit, the caller
    may already know that `conwip`.
    """
    singles: dict[str | None, LevelSearch]
    if conwip:
        order, limit, regret = conwip
        singles = {order: _search(solution, order, solution.chain.conditions.visible("none"))}
        singles[order].best = (limit,)
        singles[order].learn_regret((limit,), regret)
    else:
        singles = {
            order: _best_single_limit(solution, order)
            for order in (ORDERS if solution.line.dispatches else [None])
        }
    order, single = min(singles.items(), key=lambda named: named[1].regret(named[1].best))
    if math.isinf(single.regret(single.best)):
        return None
    names = _names_by_condition(solution)
    groups = {name: number for number, name in enumerate(dict.fromkeys(names))}  # spelling plays no part
    search = _search(solution, order, np.array([groups[name] for name in names]))
    as_conwip, guess = single.best * search.count, search.first_guess()
    if solution.price is None:
        search.learn_regret(as_conwip, single.regret(single.best))
        search.climb(guess, as_conwip, budget=_CLIMBING)
    else:
        search.best = as_conwip
        for start in (guess, as_conwip):
            _trade_limits(solution, search, start)
        search.prove(_PROVING)
    return ShopFloor(_rule(search, names, order), _rule(single, ["every condition"] * len(names), order))


def _search(solution: Solution, order: str | None, groups: np.ndarray) -> LevelSearch:
    """A search in whole jobs. With a target, a rule that misses it has an infinite regret."""

    def penalty(chain: Chain, table: np.ndarray) -> float:
        surplus = off_target(solution, flow(chain, table)[0])
        return math.inf if surplus < 0 else (solution.price or 0) * surplus

    problem = (
        in_fixed_order(solution, holding_actions(solution, order)) if order else ReleaseProblem.of(solution)
    )
    problem = problem if solution.price is None else problem._replace(penalty=penalty)
    return LevelSearch(problem, groups, solution.chain.layout.jobs, "a rule in whole jobs")


def _best_single_limit(solution: Solution, order: str | None) -> LevelSearch:
    """With a target, the least limit that meets it, if any does."""
    search = _search(solution, order, solution.chain.conditions.visible("none"))
    if solution.price is None:
        search.climb(search.first_guess())
        return search
    low, high = 0, 1
    while high < search.top and math.isinf(search.regret((high,))):
        low, high = high, min(2 * high, search.top)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if math.isinf(search.regret((middle,))) else (low, middle)
    search.best = (high,)
    return search


def _names_by_condition(solution: Solution) -> list[str]:
    chain = solution.chain
    names = [chain.conditions.label(j, phases=False) for j in range(chain.shape[1])]
    time_in = dict.fromkeys((name for name, up in zip(names, can_release(chain), strict=True) if up), 0.0)
    if len(time_in) <= _MOST_LIMITS:
        return names
    for name, share in zip(
        names,
        visits(chain, solution.policy.table, tolerance=1e-3).reshape(chain.shape).sum(axis=0),
        strict=True,
    ):
        if name in time_in:
            time_in[name] += share
    kept = sorted(time_in, key=time_in.__getitem__, reverse=True)[: _MOST_LIMITS - 1]
    return [name if name in kept else OTHERS for name in names]


def _trade_limits(solution: Solution, search: LevelSearch, limits: Choice) -> None:
    """Offer the search better and better rules that meet the target, starting from `limits`.

    To lower one limit misses the target unless another is raised. So each round measures every change of one
    limit by one job, and tries the combinations that look best if those changes simply add up.
    """
    visited: set[Choice] = set()
    while limits not in visited and search.work < _TRADING:
        visited.add(limits)
        here = np.array(flow(search.chain, search.table(limits)))
        steps, changes = np.zeros((1, 0), dtype=int), np.zeros((1, 2))
        for group in range(search.count):
            options = [step for step in (0, -1, 1) if 0 <= limits[group] + step <= search.top]
            effects = [np.zeros(2), *(_flow(search, limits, group, step) - here for step in options[1:])]
            steps = np.vstack([np.column_stack([steps, np.full(len(steps), step)]) for step in options])
            changes = np.vstack([changes + effect for effect in effects])
            efficient = _undominated(changes)
            steps, changes = steps[efficient], changes[efficient]
        # These are in order of throughput, and so of inventory. The sum is only a guess, so try a few.
        first = min(
            int(np.searchsorted(here[0] + changes[:, 0], solution.line.min_throughput or 0)), len(steps) - 1
        )
        nearby = steps[max(first - _TRADES_TRIED // 2, 0) : first + _TRADES_TRIED // 2]
        for trade in nearby:
            search.offer(tuple((limits + trade).tolist()))
        limits = tuple((limits + steps[first]).tolist())


def _flow(search: LevelSearch, limits: Choice, group: int, step: int) -> np.ndarray:
    """The throughput and the inventory with one limit changed."""
    changed = (*limits[:group], limits[group] + step, *limits[group + 1 :])
    search.offer(changed)
    return np.array(flow(search.chain, search.table(changed)))


def _undominated(changes: np.ndarray) -> np.ndarray:
    """The rows (throughput, inventory) that no other beats in both, by rising throughput."""
    order = np.lexsort((changes[:, 1], -changes[:, 0]))
    inventories = changes[order, 1]
    return order[inventories < np.minimum.accumulate(np.append(np.inf, inventories[:-1]))][::-1]


def _rule(search: LevelSearch, names: list[str], order: str | None) -> WholeJobRule:
    by_condition = zip(names, search.groups.tolist(), search.active, strict=True)
    limits = {name: search.best[group] for name, group, can_start in by_condition if can_start}
    limits = dict(sorted(limits.items(), key=lambda item: item[0] == OTHERS))
    return WholeJobRule(
        limits, order, *flow(search.chain, search.table(search.best)), search.regret(search.best)
    )
