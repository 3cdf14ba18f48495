"""The figures of a comparison, gathered from its folder."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flowline_agents.reports import reference_scores
from flowline_agents.reports.figures import line_figures, overall_figures, run_figures
from flowline_agents.reports.scores import columns_of
from flowline_agents.reports.statistics import steps_to_pass
from flowline_agents.reports.text_tables import as_text, budget_remarks, line_tables
from flowline_agents.reports.verdicts import leading_sentences
from flowline_agents.runs.run_folder import Run, load_run
from flowline_agents.runs.storage import read_json
from flowline_gym import InputError, __version__, load_line
from flowline_gym.errors import require_choice
from flowline_gym.lines.base_line import BaseLine

MANIFEST, FIGURES = "comparison.json", "results.json"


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
        """Gather the figures. The rules' are those of the last report, if this release wrote it."""
        manifest = read_manifest(folder)
        rank = {name: order for order, name in enumerate(manifest["agents"])}
        runs = sorted(
            stored_runs(folder), key=lambda run: (rank.get(run.agent, len(rank)), run.agent, run.seed)
        )
        named = {name: load_line(fields) for name, fields in manifest["lines"].items()}
        named |= {run.line_name: run.line for run in runs}
        kept, lines = _kept_lines(folder), []
        for name, line in named.items():
            own = [run for run in runs if run.line_name == name]
            known = _reference_scores(line, own, manifest.get("buffers", {}).get(name), kept)
            passing = reference_scores.rule_row(known)["value"]
            rows = [(run.agent, run_figures(run, known, steps_to_pass(run.curve(), passing))) for run in own]
            lines.append(line_figures(name, line, known, rows, _failed_seeds(manifest, name)))
        return cls(folder, lines, overall_figures(lines), runs, manifest["failures"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Results that an earlier release pickled get today's figures, without their folder."""
        if not all("scales" in line for line in state["lines"]):
            lines = [_upgraded(line, state["runs"]) for line in state["lines"]]
            state = state | {"lines": lines, "overall": overall_figures(lines)}
        vars(self).update(state)

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        return {
            "version": __version__,
            "lines": self.lines,
            "overall": self.overall,
            "failures": self.failures,
        }

    def scores(self, agent: str) -> np.ndarray:
        """1 − loss / the simple rule's loss, with shape (seeds, lines), as rliable takes it.

        0 is the simple rule, and 1 the optimum. Seeds rise, and lines are those of `lines` that the agent
        was tried on. A failed seed counts as the worst policy that the report knows on its line. Where the
        simple rule is optimal, the best score is 0, and each millionth of the optimal value lost is −1.
        """
        failed = (name for line in self.lines for name in line["failed_seeds"])
        require_choice("agent", agent, dict.fromkeys([*(run.agent for run in self.runs), *failed]))
        columns = columns_of(agent, self.lines)
        seeds = {seed for column in columns for seed in column.scores}
        for column in columns:
            if missing := sorted(seeds - column.scores.keys()):
                raise InputError(
                    f"agent: {agent} has no run of seed {missing[0]} on {column.line['name']}, so its scores "
                    "do not fill an array; call compare with the same seeds for all its lines"
                )
        return np.column_stack([list(column.scores.values()) for column in columns])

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


def _kept_lines(folder: Path) -> list[dict[str, Any]]:
    """The lines of the folder's results.json. That file is made from the rest, so it may be absent."""
    with suppress(InputError):
        document = read_json(folder / FIGURES, ["version", "lines"])
        if document["version"] == __version__:
            return document["lines"]
    return []


def _reference_scores(
    line: BaseLine, runs: list[Run], buffer_note: str | None, kept: list[dict[str, Any]]
) -> dict[str, Any]:
    modes = {run.settings["information"] for run in runs}
    for each in kept:
        same_task = each["line"] == line.to_dict() and each["scales"].keys() == modes | {"full"}
        if same_task and (not buffer_note or buffer_note in each["notes"]):
            return {name: each[name] for name in reference_scores.FIELDS}
    return reference_scores.reference_scores(line, modes, buffer_note)


def _upgraded(old: dict[str, Any], runs: list[Run]) -> dict[str, Any]:
    line, own = load_line(old["line"]), [run for run in runs if run.line_name == old["name"]]
    known = _reference_scores(line, own, None, []) | {"notes": old["notes"]}
    shown = {row["name"] for row in known["baselines"]}
    known["baselines"][1:1] = [row for row in old["baselines"] if row["name"] not in shown]
    passed = {
        (each["name"], row["seed"]): row["steps_to_pass_static"]
        for each in old["agents"]
        for row in each["runs"]
    }
    rows = [(run.agent, run_figures(run, known, passed[run.agent, run.seed])) for run in own]
    return line_figures(old["name"], line, known, rows, old.get("failed_seeds", {}))
