"""The figures of a comparison, gathered from its folder."""

from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from flowline_agents.reports.statistics import (
    bootstrap_interval,
    interquartile_mean,
    median_steps,
    steps_to_pass,
)
from flowline_agents.reports.text_tables import main_table
from flowline_agents.runs.run_folder import Run, load_run
from flowline_agents.runs.storage import read_json
from flowline_baselines import baseline_policies, best_static, best_status, evaluate
from flowline_baselines.solvers.methods import optimum
from flowline_gym import Line, load_line

MANIFEST = "comparison.json"
MEASURES = (
    "value",
    "gap",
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
            _line(name, line, [run for run in runs if run.line_name == name]) for name, line in named.items()
        ]
        overall = []
        for agent in dict.fromkeys(run.agent for run in runs):
            gaps = [
                [run["gap"] for run in each["runs"]]
                for line in lines
                for each in line["agents"]
                if each["name"] == agent
            ]
            overall.append({"name": agent, "lines": len(gaps), **_gap_summary(gaps)})
        return cls(folder, lines, overall, runs, manifest["failures"])

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        return {"lines": self.lines, "overall": self.overall, "failures": self.failures}

    def summary(self) -> str:
        """The table of baselines and agents for each line, as plain text."""
        parts = []
        for line in self.lines:
            header, rows = main_table(line)
            widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
            padded = [
                "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
                for row in (header, *rows)
            ]
            parts.append("\n".join([line["name"], *map(str.rstrip, padded)]))
        return "\n\n".join(parts)

    def typical_run(self, line_name: str, agent: str) -> Run:
        """The run with the median gap; of an even number, the worse of the middle two."""
        runs = [run for run in self.runs if (run.line_name, run.agent) == (line_name, agent)]
        return sorted(runs, key=lambda run: run.score["gap"])[len(runs) // 2]


def _gap_summary(groups: list[list[float]]) -> dict[str, Any]:
    gaps = [gap for group in groups for gap in group]
    return {
        "gap_iqm": float(interquartile_mean(gaps)),
        "gap_interval": bootstrap_interval(groups),
        "gap_median": median(gaps),
        "gap_worst": max(gaps),
    }


def _line(name: str, line: Line, runs: list[Run]) -> dict[str, Any]:
    solution, static = optimum(line), best_static(line)
    rows: dict[str, list[dict[str, Any]]] = {}
    for run in runs:
        verdicts = {check["name"]: check["holds"] for check in run.checks}
        rows.setdefault(run.agent, []).append(
            {
                "seed": run.seed,
                "information": run.settings["information"],
                "steps": run.settings["steps"],
                **run.score,
                **{key: verdicts[check] for key, check in SHAPES.items()},
                "optimal_levels": run.score["levels"] == solution.thresholds,
                "steps_to_pass_static": steps_to_pass(run.curve(), static.value),
                "cpu_seconds": run.cpu_seconds,
            }
        )
    notes = solution.warnings
    if not (static.proven and best_status(line).proven):
        notes.append(
            "The line is too large to prove the static and up-or-down levels best; they are the best found."
        )
    return {
        "name": name,
        "line": line.to_dict(),
        "states": solution.chain.size,
        "conditions": solution.conditions,
        "notes": notes,
        "baselines": [
            {"name": title, **evaluate(policy, line).to_dict()}
            for title, policy in baseline_policies(line).items()
        ],
        "agents": [_agent(agent, own) for agent, own in rows.items()],
    }


def _agent(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Medians over seeds, with the spread of the gap, and the runs themselves."""
    known = {measure: [row[measure] for row in rows if row[measure] is not None] for measure in MEASURES}
    return {
        "name": name,
        "information": rows[0]["information"],
        "steps": rows[0]["steps"],
        **{measure: median(values) if values else None for measure, values in known.items()},
        **_gap_summary([known["gap"]]),
        "steps_to_pass_static": median_steps([row["steps_to_pass_static"] for row in rows]),
        "runs": rows,
    }
