"""The rows of results.json: for a run, an agent on a line, a line, and an agent over all lines."""

from statistics import median
from typing import Any

from flowline_agents.reports.horizons import horizon_figures, is_short
from flowline_agents.reports.published import beside, published_on
from flowline_agents.reports.scores import columns_of, overall_score, score_of
from flowline_agents.reports.statistics import mean_over_lines, median_interval, median_steps, over_seeds
from flowline_agents.reports.thresholds import SHAPES, learned_levels
from flowline_agents.runs.overrides import shown_name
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


def run_figures(run: Run, reference_scores: dict[str, Any], steps_to_pass: int | None) -> dict[str, Any]:
    """One run's row."""
    verdicts = {check["name"]: check["holds"] for check in run.checks}
    information = run.settings["information"]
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
        "gamma": run.gamma,
    }


def _with_later_gaps(run: Run) -> dict[str, Any]:
    """The measures of a run that was stored with the plain gap alone."""
    score = Score(run.score["value"], "exact", optimum(run.line), information=run.settings["information"])
    return run.score | {"cost_gap": score.cost_gap, "attainable_gap": score.attainable_gap}


def line_figures(
    name: str,
    line: BaseLine,
    reference_scores: dict[str, Any],
    rows: list[tuple[Run, dict[str, Any]]],
    failed_seeds: dict[str, list[int]],
) -> dict[str, Any]:
    """One line's entry, given each run with its row. Nothing here reads a run's files."""
    first_runs = {run.agent: run for run, _ in rows}
    agents = []
    for agent, run in first_runs.items():
        shown = shown_name(agent, run.settings)
        agent_rows = [row for each, row in rows if each.agent == agent]
        agents.append(_agent(agent, agent if shown in first_runs else shown, agent_rows))
    published = published_on(line, {row["information"] for _, row in rows} or {"full"})
    return {
        "name": name,
        "line": line.to_dict(),
        **reference_scores,
        "agents": agents,
        "published": beside(published, agents),
        "published_curve": published,
        "failed_seeds": failed_seeds,
    }


def add_policy_figures(
    line: dict[str, Any], agent: dict[str, Any], run: Run, table_score: Score | None
) -> None:
    """Give an agent's row the levels of one of its runs, given the score of that run's table."""
    measures = next(row for row in agent["runs"] if row["seed"] == run.seed)
    if table_score and measures.get("levels"):
        exact = measures["method"] == "exact"
        levels = learned_levels(table_score, tuple(measures["levels"]), exact, line["optimal_policy"])
        agent["policy"] = {"seed": run.seed, **levels}


def add_horizon(line: dict[str, Any], agent: dict[str, Any], run: Run) -> None:
    """Give an agent's row what the discount of one of its runs costs."""
    if run.gamma is not None and is_short(run.line, run.gamma):
        agent["horizon"] = horizon_figures(run.line, run.gamma, line["scales"][agent["information"]])


def _agent(name: str, shown: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Medians over seeds, with the spread of the gap, and the runs themselves."""
    mode = rows[0]["information"]
    return {
        "name": name,
        "shown_name": shown,
        "title": title_of(shown, mode),
        **_kind(rows),
        "information": mode,
        **over_seeds(rows, (*MEASURES, "learning_regret", "score", "shortfall")),
        **_gap_summary([[row["gap"] for row in rows]]),
        "steps_to_pass_static": median_steps([row["steps_to_pass_static"] for row in rows]),
        "policy": None,
        "horizon": None,
        "runs": rows,
    }


def title_of(name: str, information: str) -> str:
    """An agent's name, with its information mode unless that is full or already in the name."""
    return name if information == "full" or information in name else f"{name} ({information})"


def overall_figures(lines: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each agent that has a finished run."""
    names = dict.fromkeys(agent["name"] for line in lines for agent in line["agents"])
    return [_overall(name, lines) for name in names]


def _overall(agent: str, lines: list[dict[str, Any]]) -> dict[str, Any]:
    groups = [each["runs"] for line in lines for each in line["agents"] if each["name"] == agent]
    rows = [run for group in groups for run in group]
    return {
        "name": agent,
        "title": next(
            each["shown_name"] for line in lines for each in line["agents"] if each["name"] == agent
        ),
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
        "gap_iqm": mean_over_lines([gaps]),
        "gap_interval": median_interval(groups),
        "gap_median": median(gaps),
        "gap_worst": max(gaps),
    }


def _kind(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """How several runs were made and scored.

    They count as on the plain track, or as exact, only if all of them are. Their steps are the longest run's.
    """
    taken = [row["steps_taken"] for row in rows]
    return {
        "steps": rows[0]["steps"],
        "steps_taken": None if None in taken else max(taken),
        "track": "plain" if all(row["track"] == "plain" for row in rows) else "simulator",
        "method": "exact" if all(row["method"] == "exact" for row in rows) else "monte carlo",
    }
