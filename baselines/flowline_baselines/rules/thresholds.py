"""The best rules that watch the load: static and up-or-down thresholds, which on a route are CONWIP."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from flowline_baselines.levels import Levels
from flowline_baselines.policies import ThresholdPolicy
from flowline_baselines.rules.level_search import LevelSearch, ReleaseProblem
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.solution import Solution
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike, load_line

# Branch and bound gives up after this much work, as `LevelSearch` counts it.
_BUDGET = {"none": 3_000_000, "status": 4_000_000}


@dataclass(frozen=True)
class BestThresholds:
    """The best threshold policy under some information."""

    line: BaseLine
    levels: Levels  # by condition j
    value: float
    proven: bool  # False if the line was too large to rule out every other choice of levels
    regret: float = 0.0  # the optimal value less this one, with digits that the subtraction would lose

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "regret" not in state:
            vars(self)["regret"] = optimum(self.line).value - self.value

    @property
    def level(self) -> int:
        """The level when all machines are up: a static policy's only one."""
        return self.levels[0] or 0

    @property
    def policy(self) -> ThresholdPolicy:
        """The policy, to run or to score."""
        return ThresholdPolicy(self.line, self.levels)


def best_static(line: LineLike = DEFAULT_LINE) -> BestThresholds:
    """Find the best single release level, which ignores failures. On a route, this is the best CONWIP level.

    Args:
        line: anything that `load_line` takes, without `dispatch`.

    Returns:
        The rule, with its `level`, `value`, `regret` and `policy`, and whether it is `proven` best.
    """
    return best_thresholds(release_optimum(line, "best_static"), "none")


def best_status(line: LineLike = DEFAULT_LINE) -> BestThresholds:
    """Find the best release levels that depend only on how many machines are up at each station.

    Args:
        line: anything that `load_line` takes, without `dispatch`.

    Returns:
        The rule, with its `levels` by condition, `value`, `regret` and `policy`, and whether it is `proven`
            best.
    """
    return best_thresholds(release_optimum(line, "best_status"), "status")


def release_optimum(line: LineLike, what: str) -> Solution:
    """The optimum that a rule for releasing is measured against. A line with `dispatch` is refused."""
    line = load_line(line)
    line.refuse_dispatch(f"line: {what}", "use baseline_policies for its rules, or the line without dispatch")
    return optimum(line)


@lru_cache(maxsize=8)
def best_thresholds(solution: Solution, information: str) -> BestThresholds:
    """The best levels on a solved line, for "none" or "status"."""
    title = "the simple rule" if information == "none" else "the simple rule (status)"
    search = LevelSearch(
        ReleaseProblem.of(solution),
        solution.chain.conditions.visible(information),
        solution.chain.layout.load,
        title,
    )
    guesses = [search.first_guess()]
    if information == "status":
        firsts = np.unique(search.groups, return_index=True)[1]
        guesses.insert(0, tuple(search.optimal_levels[firsts].tolist()))
        guesses.append((best_thresholds(solution, "none").level,) * search.count)
    search.climb(*guesses)
    proven, regret = search.prove(_BUDGET[information]), search.regret(search.best)
    by_condition = np.array(search.best)[search.groups].tolist()
    levels = tuple(level if up else None for level, up in zip(by_condition, search.active, strict=True))
    return BestThresholds(solution.line, levels, solution.value - regret, proven, regret)
