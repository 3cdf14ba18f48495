"""The score: 0 at the simple rule and 1 at the optimum on every line. Rows are as in results.json."""

import math
from typing import Any, NamedTuple

from flowline_agents.reports.published import fair_rivals, steps_of
from flowline_agents.reports.reference_scores import rule_row
from flowline_agents.reports.statistics import interval_over_lines, mean_over_lines
from flowline_baselines.scoring.score import relative_score
from flowline_gym.errors import InputError, warn

_UNIT = 1e-6  # where the simple rule is optimal, to lose this share of the optimal value scores −1


def score_of(row: dict[str, Any], scale: dict[str, Any]) -> float:
    """A policy's score. Where the simple rule is optimal there is nothing to win, and the best score is 0."""
    saw_more = row.get("attainable_gap", 0) is None  # so only the full optimum bounds it
    best = 0.0 if saw_more else scale["best_gap"]
    score = relative_score(row["gap"] - best, scale["rule_gap"] - best, scale["precision"])
    if score is None:
        return min((best + scale["precision"] - row["gap"]) / (_UNIT * scale["unit"]), 0.0)
    return score


def standing(row: dict[str, Any], other: dict[str, Any]) -> int:
    """1 if a run or an agent's median is ahead, −1 if behind; 0 if they tie, or an estimate cannot tell."""
    estimated = [run for run in row.get("runs", [row]) if run.get("interval")]
    doubt = max((abs(end - run["value"]) for run in estimated for end in run["interval"]), default=0.0)
    within_doubt = estimated and abs(row["value"] - other["value"]) <= doubt
    if within_doubt or math.isclose(row["gap"], other["gap"], rel_tol=1e-4, abs_tol=1e-15):
        return 0
    return 1 if row["gap"] < other["gap"] else -1


def is_ahead(runs: list[dict[str, Any]], rule: dict[str, Any], seeds: int) -> bool:
    """Whether more than half of the seeds that were tried beat the simple rule."""
    return 2 * sum(standing(run, rule) > 0 and run["score"] > 0 for run in runs) > seeds


class Column(NamedTuple):
    """One agent's seeds on one line, failed ones too."""

    line: dict[str, Any]
    information: str
    scores: dict[int, float]  # by seed, in order
    ahead: bool  # of the simple rule


def columns_of(agent: str, lines: list[dict[str, Any]]) -> list[Column]:
    """A column for each line on which the agent was tried."""
    columns = (_column(agent, line) for line in lines)
    return [column for column in columns if column.scores]


def _column(agent: str, line: dict[str, Any]) -> Column:
    """A failed seed counts as the worst of never releasing, of the baselines, and of the other seeds."""
    runs = [run for each in line["agents"] if each["name"] == agent for run in each["runs"]]
    information = runs[0]["information"] if runs else "full"
    scores = {run["seed"]: run["score"] for run in runs}
    worst_gap = max(line["scales"][information]["unit"], *(row["gap"] for row in line["baselines"]))
    floor = min([score_of({"gap": worst_gap}, line["scales"][information]), *scores.values()])
    scores = dict.fromkeys(line["failed_seeds"].get(agent, ()), floor) | scores
    ahead = is_ahead(runs, rule_row(line, information), len(scores))
    return Column(line, information, dict(sorted(scores.items())), ahead)


def overall_score(columns: list[Column], agent: dict[str, Any]) -> dict[str, Any]:
    """An agent's score over its lines, and beside it each published agent's."""
    return {**_over_lines(columns), "published": _published(columns, agent)}


def _over_lines(columns: list[Column]) -> dict[str, Any]:
    groups = [list(column.scores.values()) for column in columns]
    same_seeds = len({tuple(column.scores) for column in columns}) == 1
    return {
        "score": mean_over_lines(groups),
        "score_interval": interval_over_lines(groups) if same_seeds else None,
        "lines_tried": len(columns),
        "lines_ahead": sum(column.ahead for column in columns),
        "lines_not_ahead": [column.line["name"] for column in columns if not column.ahead],
    }


def published_column(line: dict[str, Any], row: dict[str, Any]) -> Column:
    """The column of one of a line's published rows."""
    ahead = is_ahead(row["runs"], rule_row(line, row["information"]), len(row["runs"]))
    return Column(line, row["information"], {run["seed"]: run["score"] for run in row["runs"]}, ahead)


def _published(columns: list[Column], agent: dict[str, Any]) -> list[dict[str, Any]]:
    """Each published agent at one budget, on those of the lines that it has run; and `agent` on the same."""
    found: dict[str, dict[int, list[tuple[Column, dict[str, Any]]]]] = {}
    for column in columns:
        for row in fair_rivals(column.line["published_curve"], agent["track"], column.information):
            found.setdefault(row["name"], {}).setdefault(row["steps"], []).append((column, row))
    taken = steps_of(agent)
    rivals = []
    for name, by_budget in found.items():
        steps = min((budget for budget in by_budget if budget >= taken), default=max(by_budget))
        shared = by_budget[steps]
        theirs = [published_column(column.line, row) for column, row in shared]
        rivals.append(
            {
                "name": name,
                "steps": steps,
                "track": shared[0][1]["track"],
                "method": "exact" if all(row["method"] == "exact" for _, row in shared) else "monte carlo",
                **_over_lines(theirs),
                "scores": {column.line["name"]: list(column.scores.values()) for column in theirs},
                "own_score": mean_over_lines([list(column.scores.values()) for column, _ in shared]),
            }
        )
    return rivals


def published_columns(name: str, lines: list[dict[str, Any]]) -> list[Column]:
    """A published agent's column on each line, at the least budget that covers the agents' steps."""
    taken = max((steps_of(agent) for line in lines for agent in line["agents"]), default=0)
    rows = [[row for row in line["published_curve"] if row["name"] == name] for line in lines]
    budgets = {row["steps"] for on_line in rows for row in on_line}
    steps = min((budget for budget in budgets if budget >= taken), default=max(budgets))
    columns = []
    for line, on_line in zip(lines, rows, strict=True):
        if not (at_budget := [row for row in on_line if row["steps"] == steps]):
            raise InputError(
                f"agent: published {name} has no runs of {steps:,} steps on {line['name']}; "
                "compare without that line"
            )
        columns.append(published_column(line, at_budget[0]))
    if not math.isclose(taken, steps, rel_tol=0.03):
        warn(f"agent: published {name} has {steps:,} steps a run, where this comparison has {taken:,}")
    return columns
