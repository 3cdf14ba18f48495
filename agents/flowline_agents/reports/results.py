"""The figures of a comparison, gathered from its folder."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median
from typing import Any

from flowline_agents.reports.published import beside, published_on
from flowline_agents.reports.statistics import (
    interquartile_mean,
    median_interval,
    median_steps,
    over_seeds,
    steps_to_pass,
)
from flowline_agents.reports.text_tables import as_text, budget_remarks, line_tables
from flowline_agents.reports.verdicts import leading_sentences
from flowline_agents.runs.run_folder import Run, load_run
from flowline_agents.runs.storage import read_json
from flowline_baselines import (
    OptimumNotKnownError,
    Score,
    Solution,
    baseline_policies,
    best_static,
)
from flowline_baselines.rules.baseline_policies import best_rules
from flowline_baselines.rules.thresholds import best_thresholds
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solving import solve_hidden
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

MANIFEST = "comparison.json"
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


def read_manifest(folder: Path) -> dict[str, Any]:
    """The lines and agents of a comparison, in the order given, and the runs that last failed."""
    return read_json(folder / MANIFEST, ["lines", "agents", "failures"])


def stored_runs(folder: Path) -> list[Run]:
    """Every finished run in a comparison's folder."""
    return [load_run(path) for path in sorted(folder.glob("runs/*/*/seed-*"))]


@dataclass(frozen=True)
class Results:
    """A comparison. `lines` and `overall` are plain data, laid out as in results.json."""

    path: Path
    lines: list[dict[str, Any]] = field(repr=False)
    overall: list[dict[str, Any]]  # for each agent, over all its runs
    runs: list[Run] = field(repr=False)
    failures: dict[str, str]  # by run title, the reason

    @classmethod
    def read(cls, folder: Path) -> "Results":
        """Gather the figures, scoring the baselines afresh."""
        manifest = read_manifest(folder)
        rank = {name: order for order, name in enumerate(manifest["agents"])}
        runs = sorted(
            stored_runs(folder), key=lambda run: (rank.get(run.agent, len(rank)), run.agent, run.seed)
        )
        named = {name: load_line(fields) for name, fields in manifest["lines"].items()}
        named |= {run.line_name: run.line for run in runs}
        lines = [
            _line(
                name,
                line,
                [run for run in runs if run.line_name == name],
                manifest.get("buffers", {}).get(name),
            )
            | {"failed_seeds": _failed_seeds(manifest, name)}
            for name, line in named.items()
        ]
        overall = [_overall(agent, lines) for agent in dict.fromkeys(run.agent for run in runs)]
        return cls(folder, lines, overall, runs, manifest["failures"])

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        return {"lines": self.lines, "overall": self.overall, "failures": self.failures}

    def summary(self) -> str:
        """A sentence on each agent, and then each line's tables, as plain text."""
        parts = list(leading_sentences(self.lines, self.overall).values())
        for line in self.lines:
            parts.append("\n".join([line["name"], "\n\n".join(map(as_text, line_tables(line)))]))
            parts += [f"Note: {remark}" for remark in budget_remarks(line)]
        return "\n\n".join(parts)

    def typical_run(self, line_name: str, agent: str) -> Run:
        """The run with the median gap; of an even number, the worse of the middle two."""
        runs = [run for run in self.runs if (run.line_name, run.agent) == (line_name, agent)]
        return sorted(runs, key=lambda run: run.score["gap"])[len(runs) // 2]


def _failed_seeds(manifest: dict[str, Any], line_name: str) -> dict[str, list[int]]:
    """By agent, the seeds that failed on a line."""
    failed: dict[str, list[int]] = {}
    for title in manifest["failures"]:
        run, _, seed = title.rpartition(", seed ")
        for agent in manifest["agents"]:
            if run == f"{line_name}, {agent}":
                failed[agent] = sorted([*failed.get(agent, []), int(seed)])
    return failed


def _gap_summary(groups: list[list[float]]) -> dict[str, Any]:
    gaps = [gap for group in groups for gap in group]
    return {
        "gap_iqm": interquartile_mean(gaps),
        "gap_interval": median_interval(groups),
        "gap_median": median(gaps),
        "gap_worst": max(gaps),
    }


def _overall(agent: str, lines: list[dict[str, Any]]) -> dict[str, Any]:
    groups = [each["runs"] for line in lines for each in line["agents"] if each["name"] == agent]
    gaps = [[run["gap"] for run in group] for group in groups]
    rows = [run for group in groups for run in group]
    return {
        "name": agent,
        "lines": len(groups),
        **_kind(rows),
        **over_seeds(rows, ()),
        "failed": sum(len(line["failed_seeds"].get(agent, ())) for line in lines),
        **_gap_summary(gaps),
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


def _line(name: str, line: BaseLine, runs: list[Run], buffer_note: str | None) -> dict[str, Any]:
    solution = optimum(line)
    rows: dict[str, list[dict[str, Any]]] = {}
    for run in runs:
        rows.setdefault(run.agent, []).append(_run(run, solution))
    notes = replace(solution, buffer_note=buffer_note).warnings if buffer_note else solution.warnings
    if unproven := [title for title, rule in best_rules(line).items() if not rule.proven]:
        notes.append(
            "The line is too large to prove these levels best; they are the best found: "
            f"{', '.join(unproven)}."
        )
    modes = {run.settings["information"] for run in runs} or {"full"}
    agents, published = [_agent(agent, own) for agent, own in rows.items()], published_on(line, modes)
    return {
        "name": name,
        "line": line.to_dict(),
        "states": solution.chain.size,
        "conditions": solution.conditions,
        "notes": notes,
        "baselines": [
            {"name": title, **Score.exact(solution, policy.table).to_dict()}
            for title, policy in baseline_policies(line).items()
        ],
        "hidden": [_hidden(solution, mode) for mode in sorted(modes - {"full"})],
        "agents": agents,
        "published": beside(published, agents),
        "published_curve": published,
    }


def _run(run: Run, solution: Solution) -> dict[str, Any]:
    verdicts = {check["name"]: check["holds"] for check in run.checks}
    score = run.score if "cost_gap" in run.score else _rescored(run)
    return {
        "seed": run.seed,
        "track": run.track,
        "simulator_uses": run.simulator_uses,
        "information": run.settings["information"],
        "steps": run.settings["steps"],
        "steps_taken": run.steps_taken,
        "learning_regret": run.learning_regret,
        **score,
        **{key: verdicts[check] for key, check in SHAPES.items()},
        "optimal_levels": score["levels"] == solution.thresholds if score["method"] == "exact" else None,
        "steps_to_pass_static": steps_to_pass(run.curve(), best_static(run.line).value),
        "cpu_seconds": run.cpu_seconds,
    }


def _rescored(run: Run) -> dict[str, Any]:
    """Today's measures for a run that was stored without some of them."""
    score = run.evaluate(load_model=False)
    return {**score.to_dict(), "levels": list(score.levels)}


def _hidden(solution: Solution, information: str) -> dict[str, Any]:
    """What can be reached with hidden information: the optimum if known, its bounds, and the mark to beat."""
    rule = best_thresholds(solution, information)
    name = next(title for title, each in reversed(best_rules(solution.line).items()) if each is rule)
    mark = {
        "name": name,
        "value": rule.value,
        "attainable_gap": Score.exact(solution, rule.policy.table, information).attainable_gap,
    }
    try:
        hidden = solve_hidden(solution, information)
    except OptimumNotKnownError as unknown:
        return {
            "information": information,
            "optimum": None,
            "bounds": [unknown.lower_bound, unknown.upper_bound],
            "mark": mark,
        }
    reached = Score(hidden.value, "exact", solution, information=information)
    best = {key: getattr(reached, key) for key in ("value", "gap", "cost_gap", "information_captured")}
    return {
        "information": information,
        "optimum": best,
        "bounds": [hidden.lower_bound, hidden.upper_bound],
        "mark": mark,
    }


def _agent(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Medians over seeds, with the spread of the gap, and the runs themselves."""
    return {
        "name": name,
        **_kind(rows),
        "information": rows[0]["information"],
        **over_seeds(rows, (*MEASURES, "learning_regret")),
        **_gap_summary([[row["gap"] for row in rows]]),
        "steps_to_pass_static": median_steps([row["steps_to_pass_static"] for row in rows]),
        "runs": rows,
    }
