"""Policies' release levels beside the optimal ones. A score's text, its picture and the reports show this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from flowline_baselines.levels import Levels, departures_from_levels, reached_levels
from flowline_baselines.solvers.policy_values import reached_states
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.visits import visits
from flowline_baselines.text_table import TextTable

MOST_CONDITIONS = 12  # of a line with more, only the most visited are shown
_MEANINGS = {
    "*": "also releases above this level, so the level is not the whole policy.",
    "~": "sometimes idles below this level.",
    "≈": "has memory, so its level changes with time; this is an estimate of its usual one.",
    "–": "never has the choice in this condition.",
}


@dataclass(frozen=True)
class ConditionLevel:
    """A policy's level in one condition, and the ways in which that level is not the whole policy."""

    condition: int
    level: int | None
    estimated: bool = False
    releases_above: bool = False
    idles_below: bool = False
    pauses: bool = False


def release_matters(solution: Solution) -> np.ndarray:
    """The states in which it matters whether to release. Ties at a target's price still move the output."""
    if solution.price is None and solution.chain.choices.count == 2:
        return solution.preference != 0
    return np.ones(solution.chain.size, dtype=bool)


def marked_levels(
    solution: Solution, table: np.ndarray, levels: Levels, reached: np.ndarray
) -> list[ConditionLevel]:
    """For each condition, a policy table's level, and where it departs from that in the `reached` states."""
    departures = departures_from_levels(solution.chain, table, levels, reached & release_matters(solution))
    return [
        ConditionLevel(j, level, **{name: bool(marks[j]) for name, marks in departures._asdict().items()})
        for j, level in enumerate(levels)
    ]


def plain_levels(levels: Levels, *, estimated: bool) -> list[ConditionLevel]:
    """For each condition, a level of which nothing more is known."""
    return [ConditionLevel(j, level, estimated) for j, level in enumerate(levels)]


def known_levels(by_seed: Sequence[ConditionLevel]) -> list[int]:
    """The levels of those seeds that have one."""
    return [seed.level for seed in by_seed if seed.level is not None]


def level_text(by_seed: Sequence[ConditionLevel]) -> str:
    """One seed's level with its marks, as in "4*"; or several seeds' median and range, as in "5 (4–6)"."""
    levels = known_levels(by_seed)
    if not levels:
        return "–"
    text = f"{median(levels):g}"
    if any(seed.estimated for seed in by_seed):
        text = "≈" + text
    if len(by_seed) > 1:
        return text if min(levels) == max(levels) else f"{text} ({min(levels)}–{max(levels)})"
    if by_seed[0].releases_above:
        text += "*"
    if by_seed[0].idles_below:
        text += "~"
    return text


@dataclass(frozen=True)
class LevelComparison:
    """The levels of the optimum and of some policies, in the conditions that the optimum visits most.

    Attributes:
        unit: what a level counts, in words.
        on_a_route: whether the line is a route, where no level is the whole policy.
        conditions: the name of every condition of the line.
        conditions_with_a_level: how many of them have an optimal level.
        optimal: the optimal levels that are shown, the most visited condition first.
        policies: by name, a list for each seed, with at least those conditions.
    """

    unit: str
    on_a_route: bool
    conditions: Sequence[str]
    conditions_with_a_level: int
    optimal: list[ConditionLevel]
    policies: Mapping[str, Sequence[Sequence[ConditionLevel]]]

    @classmethod
    def of(
        cls, solution: Solution, policies: Mapping[str, Sequence[Sequence[ConditionLevel]]]
    ) -> "LevelComparison":
        """Set some policies' levels beside those of a line's optimum."""
        chain, table = solution.chain, solution.policy.table
        reached = reached_states(chain, table)
        levels = reached_levels(chain, chain.releasing(table) >= 0.5, reached)
        optimal = [each for each in marked_levels(solution, table, levels, reached) if each.level is not None]
        time_in = visits(chain, table).reshape(chain.shape).sum(axis=0).round(9)
        optimal.sort(key=lambda each: -time_in[each.condition])

        on_a_route, phases = chain.layout.workload is not None, chain.layout.job_load
        downstream = "jobs downstream" if phases == 1 else f"phases of work downstream ({phases} to a job)"
        unit = "jobs in the line" if on_a_route else downstream
        return cls(unit, on_a_route, solution.conditions, len(optimal), optimal[:MOST_CONDITIONS], policies)

    def most_visited(self, count: int) -> "LevelComparison":
        """The same comparison, in at most so many conditions."""
        return replace(self, optimal=self.optimal[:count])

    @property
    def shown(self) -> list[ConditionLevel]:
        """The optimal levels that are shown, in the order of the line's conditions."""
        return sorted(self.optimal, key=lambda each: each.condition)

    def by_seed(self, name: str, condition: int) -> list[ConditionLevel]:
        """Each seed's level, for one policy in one condition."""
        return [each for seed in self.policies[name] for each in seed if each.condition == condition]

    def table(self) -> TextTable:
        """A row for each condition, and a column for the optimum and for each policy."""
        rows = [
            [
                self.conditions[best.condition],
                level_text([best]),
                *(level_text(self.by_seed(name, best.condition)) for name in self.policies),
            ]
            for best in self.shown
        ]
        marks = {mark for row in rows for cell in row[1:] for mark in cell.partition(" (")[0]}
        legend = [f"{mark} {meaning}" for mark, meaning in _MEANINGS.items() if mark in marks]
        return TextTable(["condition", "optimal", *self.policies], rows, legend)

    def caption(self) -> str:
        """What a level is, and which conditions and seeds are shown."""
        text = f"A job starts below the level, which counts {self.unit}."
        if self.on_a_route:
            text += " From there on, a release may depend on where the jobs are."
        if len(self.optimal) < self.conditions_with_a_level:
            text += (
                f" These are the {len(self.optimal)} most visited of "
                f"{self.conditions_with_a_level:,} conditions."
            )
        if any(len(seeds) > 1 for seeds in self.policies.values()):
            text += " Each is the median over seeds, with their range if they differ."
        return text
