"""Learned release levels beside the optimal ones. Only the states that a policy reaches count."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from flowline_agents.results.records import LearnedPolicy, OptimalPolicy
from flowline_baselines import ConvergenceError, Score, Solution, check_policy
from flowline_baselines.diagnosis.losses import worst_states
from flowline_baselines.levels import Levels, starts
from flowline_baselines.paper.policy_shape import Check
from flowline_baselines.paper.theorems import FLAT
from flowline_baselines.scoring.level_comparison import (
    LevelComparison,
    marked_levels,
    plain_levels,
    release_matters,
)

_SHAPES = {"Threshold form": "threshold_form", "Finishes jobs": "finishes_jobs", "Nested": "nested"}


def shape_of(checks: Iterable[Check]) -> dict[str, Any]:
    """Turn the checks of `check_policy` into the fields of `Metrics` that describe a policy's shape."""
    checks = list(checks)
    verdicts = {_SHAPES[check.name]: check.holds for check in checks}
    return verdicts | {"flat": any(check.note == FLAT for check in checks)}


def optimal_policy(best: Score) -> OptimalPolicy:
    """The unit of a line's levels, and the optimal ones in its most visited conditions."""
    comparison = LevelComparison.of(best.solution, {})
    return OptimalPolicy(
        unit=comparison.unit,
        on_a_route=comparison.on_a_route,
        conditions_with_a_level=comparison.conditions_with_a_level,
        levels=comparison.optimal,
        **shape_of(check_policy(best)),
    )


def learned_policy(
    score: Score, seed: int, estimated_levels: Levels | None, optimal: OptimalPolicy, optimal_levels: Levels
) -> LearnedPolicy:
    """One run's levels, given the score of its table. A run with memory has `estimated_levels` instead."""
    levels = estimated_levels or tuple(score.levels)
    marked = marked_levels(score.solution, score.table, levels, score.reached)
    distances = level_distances(score.solution, levels, optimal_levels)
    is_level = [not (each.releases_above or each.idles_below) for each in marked]
    costliest = None
    if optimal.on_a_route:
        with suppress(ConvergenceError):  # as for any other metric that is out of precision's reach
            costliest = next(map(str, worst_states(score, 1)), None)
    shown = plain_levels(levels, estimated=True) if estimated_levels else marked
    return LearnedPolicy(
        seed=seed,
        levels=[shown[each.condition] for each in optimal.levels],
        levels_found=sum(distance == 0 and is_level[j] for j, distance in distances.items()),
        pauses=any(each.pauses for each in marked),
        costliest_decision=costliest,
    )


def level_distances(solution: Solution, levels: Levels, optimal: Levels) -> dict[int, int | None]:
    """For each condition with an optimal level, how far the policy's level is from it; None if it has none.

    Levels between which the two actions always tie are both optimal.
    """
    chain = solution.chain
    matters, loads = starts(chain, release_matters(solution)), starts(chain, chain.load)

    def distance(j: int, level: int, best: int) -> int:
        between = (min(level, best) <= loads[:, j]) & (loads[:, j] < max(level, best))
        return abs(level - best) if (matters[:, j] & between).any() else 0

    return {
        j: None if level is None else distance(j, level, best)
        for j, (level, best) in enumerate(zip(levels, optimal, strict=True))
        if best is not None
    }


def levels_off(solution: Solution, levels: Levels | None, optimal: Levels | None) -> int | None:
    """The most that any level is from the optimal one. None if one is unknown, or if the line is a route."""
    if levels is None or optimal is None or solution.chain.layout.workload is not None:
        return None
    distances = list(level_distances(solution, levels, optimal).values())
    return None if None in distances else max(filter(None, distances), default=0)
