"""Learned release levels beside the optimal ones: their part of results.json, and their table."""

from contextlib import suppress
from typing import Any

import numpy as np

from flowline_agents.reports.tables import Block, Table
from flowline_agents.reports.wording import counted
from flowline_baselines import ConvergenceError, Score, Solution, check_policy
from flowline_baselines.diagnosis.losses import worst_states
from flowline_baselines.levels import Levels, can_release, departures_from_levels
from flowline_baselines.solvers.visits import visits
from flowline_gym.chain import Chain

SHAPES = {"threshold_form": "Threshold form", "finishes_jobs": "Finishes jobs", "nested": "Nested"}
_CONDITIONS_KEPT = 12  # the most visited; the picture shows these
_ROWS, _ROWS_ON_A_ROUTE = 6, 4  # of the table
_MARKS = {
    "releases_above": ("*", "also releases above this level, so the level is not the whole policy"),
    "idles_below": ("~", "sometimes idles below this level, as it acts at random"),
    "pauses": ("†", "pauses some jobs that it has started"),
    "estimated": ("≈", "has memory, so its level changes with time; this is an estimate of its usual one"),
}


def optimal_levels(solution: Solution) -> dict[str, Any]:
    """A line's "optimal_policy": the unit of its levels, and the levels in the most visited conditions."""
    chain, table = solution.chain, solution.policy.table
    time_in = visits(chain, table).reshape(chain.shape).sum(axis=0)
    with_level = np.flatnonzero(can_release(chain))
    most_visited = with_level[np.argsort(-time_in[with_level].round(9), kind="stable")][:_CONDITIONS_KEPT]
    optimal = Score.exact(solution, table)
    verdicts = {check.name: check.holds for check in check_policy(optimal)}
    return {
        "unit": _unit(chain),
        "on_a_route": chain.layout.workload is not None,
        "conditions_with_a_level": len(with_level),
        "levels": _level_rows(chain, table, tuple(solution.thresholds), most_visited.tolist()),
        **{key: verdicts[name] for key, name in SHAPES.items()},
    }


def _unit(chain: Chain) -> str:
    if chain.layout.workload is not None:
        return "jobs in the line"
    phases = chain.layout.job_load
    return "jobs downstream" if phases == 1 else f"phases of work downstream ({phases} to a job)"


def _level_rows(
    chain: Chain, table: np.ndarray | None, levels: Levels, conditions: list[int]
) -> list[dict[str, Any]]:
    """A row for each of some conditions. Without a `table`, the levels are those of a policy with memory."""
    departures = {} if table is None else departures_from_levels(chain, table, levels)._asdict()
    return [
        {
            "condition": j,
            "level": levels[j],
            "estimated": table is None,
            **{name: bool(by_condition[j]) for name, by_condition in departures.items()},
        }
        for j in conditions
    ]


def learned_levels(score: Score, levels: Levels, exact: bool, optimal: dict[str, Any]) -> dict[str, Any]:
    """An agent's "policy": one run's `levels` in the conditions of `optimal`, and how many are optimal.

    A level counts as optimal only if the run starts jobs exactly below it.

    `score` is that of the run's table, which is an estimate unless the run's own score was `exact`.
    """
    solution, conditions = score.solution, [row["condition"] for row in optimal["levels"]]
    departures = departures_from_levels(solution.chain, score.table, levels)
    is_level = ~departures.releases_above & ~departures.idles_below
    is_optimal = [
        best is not None and level == best for level, best in zip(levels, solution.thresholds, strict=True)
    ]
    costliest = None
    if optimal["on_a_route"]:
        with suppress(ConvergenceError):  # as for any other measure that is out of precision's reach
            costliest = next(map(str, worst_states(score, 1)), None)
    return {
        "levels": _level_rows(solution.chain, score.table if exact else None, levels, conditions),
        "levels_found": int((is_level & is_optimal).sum()),
        "pauses": bool(departures.pauses.any()),
        "costliest_decision": costliest,
    }


def level_text(row: dict[str, Any]) -> str:
    """A level, with a mark for each way in which it is not the whole policy."""
    if row["level"] is None:
        return "–"
    marks = {name: mark * row.get(name, False) for name, (mark, _) in _MARKS.items()}
    return f"{marks.pop('estimated')}{row['level']}{''.join(marks.values())}"


def footnotes(by_policy: dict[str, list[dict[str, Any]]]) -> list[str]:
    """The meaning of each mark that some policy's rows have."""
    rows = [row for column in by_policy.values() for row in column]
    return [f"{mark} {text}." for name, (mark, text) in _MARKS.items() if any(row.get(name) for row in rows)]


def levels_by_policy(line: dict[str, Any], most: int | None) -> dict[str, list[dict[str, Any]]]:
    """By title, the rows of the optimum and of each agent's median run, in up to `most` conditions."""
    found = {"optimal": line["optimal_policy"]["levels"]}
    for agent in line["agents"]:
        if policy := agent["policy"]:
            is_ambiguous = agent["seeds"] > 1 or agent["title"] in found
            found[agent["title"] + f", seed {policy['seed']}" * is_ambiguous] = policy["levels"]
    return {title: sorted(rows[:most], key=lambda row: row["condition"]) for title, rows in found.items()}


def levels_table(line: dict[str, Any], most: int | None) -> Table:
    """A row for each of up to `most` conditions, and a column for each policy."""
    columns = levels_by_policy(line, most)
    names = [line["conditions"][row["condition"]] for row in columns["optimal"]]
    rows = [[name, *map(level_text, cells)] for name, *cells in zip(names, *columns.values(), strict=True)]
    return Table(["condition", *columns], rows)


def levels_blocks(line: dict[str, Any]) -> list[Block]:
    """For the terminal: a sentence that gives the unit, a short table, and the meaning of its marks."""
    most = _ROWS_ON_A_ROUTE if line["optimal_policy"]["on_a_route"] else _ROWS
    table = levels_table(line, most)
    return [levels_caption(line, len(table.rows)), table, *footnotes(levels_by_policy(line, most))]


def levels_caption(line: dict[str, Any], shown: int) -> str:
    """What a level is, and which conditions and seeds are shown."""
    optimal = line["optimal_policy"]
    text = f"Release levels on {line['name']}, in {optimal['unit']}. A job starts below the level."
    if shown < (total := optimal["conditions_with_a_level"]):
        text += f" These are the {shown} most visited of {counted(total, 'condition')}."
    if any(agent["seeds"] > 1 for agent in line["agents"]):
        text += " Each agent shows its median seed."
    return text
