"""The rows of results.json: for a run, an agent on a line, a line, and an agent over all lines."""

from statistics import median
from typing import Any

from flowline_agents.reports.published import beside, published_on
from flowline_agents.reports.scores import columns_of, overall_score, score_of
from flowline_agents.reports.statistics import interquartile_mean, median_interval, median_steps, over_seeds
from flowline_agents.runs.run_folder import Run
from flowline_baselines import Score
from flowline_baselines.solvers.methods import optimum
from flowline_gym.lines.base_line import BaseLine

MEASURES = (
    "value",
    "gap",
    "cost_gap",
    "attainable_gap",
    "information_captured",
    "worst_regret",
    "throughput",
    "work_in_progress",
    "cycle_time",
)
SHAPES = {"threshold_form": "Threshold form", "finishes_jobs": "Finishes jobs", "nested": "Nested"}


def run_figures(run: Run, reference_scores: dict[str, Any], steps_to_pass: int | None) -> dict[str, Any]:
    """One run's row."""
    verdicts, information = (
        {check["name"]: check["holds"] for check in run.checks},
        run.settings["information"],
    )
    measures = run.score if "cost_gap" in run.score else _with_later_gaps(run)
    optimal_levels = list(reference_scores["baselines"][0]["levels"])
    return {
        "seed": run.seed,
        "track": run.track,
        "simulator_uses": run.simulator_uses,
        "information": information,
        "steps": run.settings["steps"],
        "steps_taken": run.steps_taken,
        "learning_regret": run.learning_regret,
        **measures,
        "score": score_of(measures, reference_scores["scales"][information]),
        **{key: verdicts[check] for key, check in SHAPES.items()},
        "optimal_levels": measures["levels"] == optimal_levels if measures["method"] == "exact" else None,
        "steps_to_pass_static": steps_to_pass,
        "cpu_seconds": run.cpu_seconds,
    }


def _with_later_gaps(run: Run) -> dict[str, Any]:
    """The measures of a run that was stored with the plain gap alone."""
    score = Score(run.score["value"], "exact", optimum(run.line), information=run.settings["information"])
    return run.score | {"cost_gap": score.cost_gap, "attainable_gap": score.attainable_gap}


def line_figures(
    name: str,
    line: BaseLine,
    reference_scores: dict[str, Any],
    runs: list[tuple[str, dict[str, Any]]],
    failed_seeds: dict[str, list[int]],
) -> dict[str, Any]:
    """One line's entry, given each run's agent and row."""
    names = dict.fromkeys(agent for agent, _ in runs)
    agents = [_agent(name, [row for agent, row in runs if agent == name]) for name in names]
    published = published_on(line, {row["information"] for _, row in runs} or {"full"})
    return {
        "name": name,
        "line": line.to_dict(),
        **reference_scores,
        "agents": agents,
        "published": beside(published, agents),
        "published_curve": published,
        "failed_seeds": failed_seeds,
    }


def _agent(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Medians over seeds, with the spread of the gap, and the runs themselves."""
    return {
        "name": name,
        **_kind(rows),
        "information": rows[0]["information"],
        **over_seeds(rows, (*MEASURES, "learning_regret", "score")),
        **_gap_summary([[row["gap"] for row in rows]]),
        "steps_to_pass_static": median_steps([row["steps_to_pass_static"] for row in rows]),
        "runs": rows,
    }


def overall_figures(lines: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each agent that has a finished run."""
    names = dict.fromkeys(agent["name"] for line in lines for agent in line["agents"])
    return [_overall(name, lines) for name in names]


def _overall(agent: str, lines: list[dict[str, Any]]) -> dict[str, Any]:
    groups = [each["runs"] for line in lines for each in line["agents"] if each["name"] == agent]
    rows = [run for group in groups for run in group]
    return {
        "name": agent,
        "lines": len(groups),
        **_kind(rows),
        **overall_score(columns_of(agent, lines), _kind(rows)),
        **over_seeds(rows, ()),
        "failed": sum(len(line["failed_seeds"].get(agent, ())) for line in lines),
        **_gap_summary([[run["gap"] for run in group] for group in groups]),
    }


def _gap_summary(groups: list[list[float]]) -> dict[str, Any]:
    gaps = [gap for group in groups for gap in group]
    return {
        "gap_iqm": float(interquartile_mean(gaps)),
        "gap_interval": median_interval(groups),
        "gap_median": median(gaps),
        "gap_worst": max(gaps),
    }


def _kind(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Several runs are plain, exact or counted only if all of them are, and took the steps of the longest."""
    taken = [row["steps_taken"] for row in rows]
    return {
        "steps": rows[0]["steps"],
        "steps_taken": None if None in taken else max(taken),
        "track": "plain" if all(row["track"] == "plain" for row in rows) else "simulator",
        "method": "exact" if all(row["method"] == "exact" for row in rows) else "monte carlo",
    }
