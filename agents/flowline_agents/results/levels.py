"""Learned release levels beside the optimal ones. Only the states that a policy reaches count."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from flowline_agents.results.records import ConditionLevel, LearnedPolicy, OptimalPolicy
from flowline_baselines import ConvergenceError, Score, Solution, check_policy
from flowline_baselines.diagnosis.losses import worst_states
from flowline_baselines.levels import Departures, Levels, departures_from_levels, starts
from flowline_baselines.paper.policy_shape import Check
from flowline_baselines.paper.theorems import FLAT
from flowline_baselines.solvers.visits import visits

_SHAPES = {"Threshold form": "threshold_form", "Finishes jobs": "finishes_jobs", "Nested": "nested"}
_CONDITIONS_KEPT = 12  # the most visited; the plots show these


def shape_of(checks: Iterable[Check]) -> dict[str, Any]:
    """`check_policy`'s verdicts, as fields of `Metrics`."""
    checks = list(checks)
    verdicts = {_SHAPES[check.name]: check.holds for check in checks}
    return verdicts | {"flat": any(check.note == FLAT for check in checks)}


def optimal_policy(best: Score) -> OptimalPolicy:
    """The unit of a line's levels, and the optimal ones in its most visited conditions."""
    chain, levels = best.solution.chain, best.levels
    time_in = visits(chain, best.table).reshape(chain.shape).sum(axis=0)
    with_level = np.flatnonzero([level is not None for level in levels])
    most_visited = with_level[np.argsort(-time_in[with_level].round(9), kind="stable")][:_CONDITIONS_KEPT]
    on_a_route, phases = chain.layout.workload is not None, chain.layout.job_load
    downstream = "jobs downstream" if phases == 1 else f"phases of work downstream ({phases} to a job)"
    return OptimalPolicy(
        unit="jobs in the line" if on_a_route else downstream,
        on_a_route=on_a_route,
        conditions_with_a_level=len(with_level),
        levels=_by_condition(levels, _departures(best, levels), most_visited.tolist()),
        **shape_of(check_policy(best)),
    )


def learned_policy(
    score: Score, seed: int, estimated_levels: Levels | None, optimal: OptimalPolicy, optimal_levels: Levels
) -> LearnedPolicy:
    """One run's levels, given the score of its table. A run with memory has `estimated_levels` instead."""
    levels = estimated_levels or score.levels
    departures = _departures(score, levels)
    is_level = ~departures.releases_above & ~departures.idles_below
    distances = level_distances(score.solution, levels, optimal_levels)
    costliest = None
    if optimal.on_a_route:
        with suppress(ConvergenceError):  # as for any other metric that is out of precision's reach
            costliest = next(map(str, worst_states(score, 1)), None)
    conditions = [each.condition for each in optimal.levels]
    return LearnedPolicy(
        seed=seed,
        levels=_by_condition(levels, None if estimated_levels else departures, conditions),
        levels_found=sum(distance == 0 and bool(is_level[j]) for j, distance in distances.items()),
        pauses=bool(departures.pauses.any()),
        costliest_decision=costliest,
    )


def level_distances(solution: Solution, levels: Levels, optimal: Levels) -> dict[int, int | None]:
    """By each condition that has an optimal level, how far a policy's is from it; None if it has none.

    Levels between which the two actions always tie are both optimal.
    """
    chain = solution.chain
    matters, loads = starts(chain, _matters(solution)), starts(chain, chain.load)

    def distance(j: int, level: int, best: int) -> int:
        between = (min(level, best) <= loads[:, j]) & (loads[:, j] < max(level, best))
        return abs(level - best) if (matters[:, j] & between).any() else 0

    return {
        j: None if level is None else distance(j, level, best)
        for j, (level, best) in enumerate(zip(levels, optimal, strict=True))
        if best is not None
    }


def levels_off(solution: Solution, levels: Levels | None, optimal: Levels | None) -> int | None:
    """The largest of `level_distances`. None if one is unknown, or on a route, where levels say little."""
    if levels is None or optimal is None or solution.chain.layout.workload is not None:
        return None
    distances = list(level_distances(solution, levels, optimal).values())
    return None if None in distances else max(filter(None, distances), default=0)


def _matters(solution: Solution) -> np.ndarray:
    """The states in which it matters whether to release. Ties at a target's price still move the output."""
    if solution.price is None and solution.chain.choices.count == 2:
        return solution.preference != 0
    return np.ones(solution.chain.size, dtype=bool)


def _departures(score: Score, levels: Levels) -> Departures:
    solution = score.solution
    return departures_from_levels(solution.chain, score.table, levels, score.reached & _matters(solution))


def _by_condition(
    levels: Levels, departures: Departures | None, conditions: list[int]
) -> list[ConditionLevel]:
    """Without `departures`, the levels are estimates for a policy with memory."""
    marks = departures._asdict() if departures else {}
    return [
        ConditionLevel(
            condition=j,
            level=levels[j],
            estimated=departures is None,
            **{name: bool(by_condition[j]) for name, by_condition in marks.items()},
        )
        for j in conditions
    ]
