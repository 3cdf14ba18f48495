"""Bringing a `Results` that an earlier release pickled up to today's figures, without its folder."""

from typing import Any

from flowline_agents.reports.figures import line_figures, overall_figures, run_figures
from flowline_agents.reports.reference_scores import reference_scores
from flowline_agents.runs.run_folder import Run
from flowline_gym import load_line


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The pickled fields of a `Results`, with any figures that its release did not have."""
    if all("optimal_policy" in line for line in state["lines"]):
        return state
    lines = [_upgraded_line(line, state["runs"]) for line in state["lines"]]
    return state | {"lines": lines, "overall": overall_figures(lines)}


def _upgraded_line(old: dict[str, Any], all_runs: list[Run]) -> dict[str, Any]:
    line, runs = load_line(old["line"]), [run for run in all_runs if run.line_name == old["name"]]
    modes = {run.settings["information"] for run in runs}
    known = reference_scores(line, modes, None) | {"notes": old["notes"]}
    shown = {row["name"] for row in known["baselines"]}
    known["baselines"][1:1] = [row for row in old["baselines"] if row["name"] not in shown]
    steps_to_pass = {
        (agent["name"], row["seed"]): row["steps_to_pass_static"]
        for agent in old["agents"]
        for row in agent["runs"]
    }
    rows = [(run, run_figures(run, known, steps_to_pass[run.agent, run.seed])) for run in runs]
    return line_figures(old["name"], line, known, rows, old.get("failed_seeds", {}))
