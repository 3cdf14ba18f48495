"""Put the runs of some comparisons into the published results, and remake the docs' tables from those.

Usage: python -m benchmarks.publish [COMPARISON_FOLDER...]

A folder's runs replace all the published ones of the same agent on the same line, in the same mode and at the
same budget.
"""

import json
import sys
from pathlib import Path
from typing import Any

from benchmarks.doc_tables import ROOT, write_docs
from flowline_agents import Run, published_results
from flowline_agents.benchmark import PUBLISHED_GROUPS
from flowline_agents.results.baselines import scale_of
from flowline_agents.results.levels import levels_off, shape_of
from flowline_agents.results.lines import checked_against_its_table
from flowline_agents.results.published import ENTRANTS
from flowline_agents.results.scores import score_of
from flowline_agents.runs.comparison_folder import stored_runs
from flowline_baselines import Score
from flowline_baselines.paper.policy_shape import Check
from flowline_baselines.rules.baseline_policies import simple_rule
from flowline_baselines.solvers.methods import optimum
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

FILE = ROOT / "agents/flowline_agents/results/published.json"
MEASURES = (
    "method",
    "value",
    "gap",
    "cost_gap",
    "attainable_gap",
    "pausing_gap",
    "information_captured",
    "interval",
)
_MODES = {line: group.information for group in PUBLISHED_GROUPS.values() for line in group.lines}


def line_entry(name: str, line: BaseLine) -> dict[str, Any]:
    """A line, its optimum, and its simple rule."""
    solution, information = optimum(line), _MODES.get(name, "full")
    score = Score.exact(solution, simple_rule(solution, information)[1].policy.table, information)
    mark = {key: getattr(score, key) for key in ("value", "gap", "cost_gap", "attainable_gap")}
    best = {"optimum": solution.value, "levels": Score.exact(solution, solution.policy.table).levels}
    return {"line": line.to_dict(), "states": solution.chain.size, **best, "mark": mark}


def _row(run: Run, versions: list[dict[str, str]]) -> dict[str, Any]:
    document = json.loads((run.path / "run.json").read_bytes())
    if document["versions"] not in versions:
        versions.append(document["versions"])
    run = checked_against_its_table(run)
    information, name, solution = run.settings["information"], run.shown_name, optimum(run.line)
    levels, curve = run.score.get("levels"), run.checkpoints()
    best = None if run.has_memory else tuple(Score.exact(solution, solution.policy.table).levels)
    flows = [[_rounded(point.throughput), _rounded(point.work_in_progress)] for point in curve]
    return {
        "line": run.line_name,
        "information": information,
        "agent": run.agent,
        "name": name,
        "seed": run.seed,
        "track": "reference" if run.agent == "reference" else run.track,
        "ladder": name in ENTRANTS and _MODES.get(run.line_name) == information,
        "steps": run.settings["steps"],
        "steps_taken": run.steps_taken,
        "reward": run.reward,
        "learning_regret": run.learning_regret,
        **{key: run.score.get(key) for key in MEASURES},
        **{
            key: run.score[key]
            for key in ("throughput", "work_in_progress", "shortfall")
            if run.line.min_throughput
        },
        "score": score_of(run.score["gap"], scale_of(solution, information)),
        "levels": levels,
        "levels_off": levels_off(solution, levels, best),
        **shape_of(Check(**check) for check in run.checks),
        "cpu_seconds": run.cpu_seconds,
        "versions": versions.index(document["versions"]),
        "processor": document["processor"],
        "gamma": run.gamma,
        "curve": [[point.steps, _rounded(point.gap)] for point in curve],
        "curve_levels": [point.levels for point in curve],
        **({"curve_flows": flows} if run.line.min_throughput else {}),
    }


def _rounded(number: float | None) -> float:
    return float(f"{number or 0:.4g}")


def _group(row: dict[str, Any]) -> tuple[str, str, str, int]:
    return row["line"], row["information"], row["name"], row["steps"]


def add(published: dict[str, Any], runs: list[Run]) -> None:
    """Add runs, with their lines and their agents' settings."""
    rows = [_row(run, published["versions"]) for run in runs]
    replaced = set(map(_group, rows))
    published["runs"] = [row for row in published["runs"] if _group(row) not in replaced] + rows
    for name, line in {run.line_name: run.line for run in runs}.items():
        published["lines"][name] = line_entry(name, line)
    for name in _MODES.keys() - published["lines"].keys():
        published["lines"][name] = line_entry(name, load_line(name))
    for run in sorted(runs, key=lambda run: run.settings["steps"]):  # each has its own information mode
        settings = {key: value for key, value in run.settings.items() if key != "information"}
        published["agents"][run.agent] = settings
        if settings.get("learner") in ("library", "lagrangian", "model-based"):
            published.setdefault("budgets", {})[f"{run.agent} at {settings['steps']}"] = settings


def write(published: dict[str, Any]) -> None:
    """Write the file with one entry a line, so that a change is easy to read."""

    def rank(row: dict[str, Any]) -> tuple[Any, ...]:
        return (
            row["line"],
            row["information"],
            (*ENTRANTS, row["name"]).index(row["name"]),
            row["name"],
            row["steps"],
            row["seed"],
        )

    def block(part: Any) -> str:
        if isinstance(part, dict):
            return (
                "{\n"
                + ",\n".join(f" {json.dumps(key)}: {json.dumps(part[key])}" for key in sorted(part))
                + "\n}"
            )
        return (
            "[\n" + ",\n".join(f" {json.dumps(each)}" for each in part) + "\n]"
            if isinstance(part, list)
            else str(part)
        )

    ordered = {**published, "runs": sorted(published["runs"], key=rank)}
    FILE.write_text(
        "{\n" + ",\n".join(f'"{key}": {block(part)}' for key, part in ordered.items()) + "\n}\n",
        encoding="utf-8",
    )


def main(folders: list[str]) -> None:
    """Publish the folders' runs, if any, and remake the docs."""
    published = published_results()
    add(published, [run for folder in folders for run in stored_runs(Path(folder))])
    write(published)
    write_docs(published_results())


if __name__ == "__main__":
    main(sys.argv[1:])
