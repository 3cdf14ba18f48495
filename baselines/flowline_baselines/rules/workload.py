"""Workload regulation: release while the work that the line's jobs still owe the bottleneck is low."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from flowline_baselines.policies import TablePolicy
from flowline_baselines.rules.level_search import LevelSearch, ReleaseProblem
from flowline_baselines.rules.thresholds import release_optimum
from flowline_baselines.solvers.solution import Solution
from flowline_gym import InputError
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import LineLike

_BUDGET = 3_000_000


@dataclass(frozen=True)
class BestWorkload:
    """The best workload rule. A level is machine time at the bottleneck, in the line's unit of time."""

    line: BaseLine
    levels: tuple[float | None, ...]  # by condition j; None where the first station is down
    value: float
    proven: bool  # False if the line was too large to rule out every other choice of levels
    regret: float
    policy: TablePolicy = field(repr=False, compare=False)


def best_workload(line: LineLike, *, by_condition: bool = False) -> BestWorkload:
    """Find the best rule that releases while the work still owed to the bottleneck is below a level.

    Args:
        line: anything that `load_line` takes that has a route, without `dispatch`.
        by_condition: whether each condition of the machines has a level of its own.

    Returns:
        The rule, with its `levels` by condition, `value`, `regret` and `policy`, and whether it is `proven`
            best.
    """
    solution = release_optimum(line, "best_workload")
    if solution.chain.layout.workload is None:
        raise InputError(
            "line: it has two stations, whose levels already count work; use best_static or solve"
        )
    return _best(solution, by_condition)


@lru_cache(maxsize=8)
def _best(solution: Solution, by_condition: bool) -> BestWorkload:
    workload = solution.chain.layout.workload
    assert workload is not None
    _, firsts, ranks = np.unique(
        (workload / workload.max()).round(10), return_index=True, return_inverse=True
    )
    amounts = [*workload[firsts].tolist(), 2 * float(workload.max())]  # the last level never holds a job back
    search = LevelSearch(
        ReleaseProblem.of(solution),
        solution.chain.conditions.visible("full" if by_condition else "none"),
        ranks,
        "the workload levels",
    )
    guesses = [search.first_guess()]
    if by_condition:
        guesses.append((amounts.index(_best(solution, False).levels[0]),) * search.count)
    search.climb(*guesses)
    proven, regret = search.prove(_BUDGET), search.regret(search.best)
    chosen = zip(search.groups, search.active, strict=True)
    levels = tuple(amounts[search.best[group]] if up else None for group, up in chosen)
    policy = TablePolicy(solution.line, search.table(search.best))
    return BestWorkload(solution.line, levels, solution.value - regret, proven, regret, policy)
