"""The figures of a comparison, gathered from its folder."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flowline_agents.reports.answer import answer_blocks, detail_blocks
from flowline_agents.reports.figures import (
    add_horizon,
    add_policy_figures,
    line_figures,
    overall_figures,
    run_figures,
)
from flowline_agents.reports.old_results import upgraded
from flowline_agents.reports.reference_scores import rule_row
from flowline_agents.reports.saved_scores import checksum, saved_lines, saved_or_new
from flowline_agents.reports.scores import columns_of, published_columns
from flowline_agents.reports.statistics import steps_to_pass
from flowline_agents.reports.tables import as_text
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
        """Gather the figures of a comparison, and write nothing.

        Args:
            folder: the comparison's folder.

        Returns:
            Its `Results`. The rules' scores are those of its last report, if this release wrote that.
        """
        manifest = read_manifest(folder)
        rank = {name: order for order, name in enumerate(manifest["agents"])}
        runs = sorted(
            stored_runs(folder), key=lambda run: (rank.get(run.agent, len(rank)), run.agent, run.seed)
        )
        _refuse_unlike(runs)
        named = {name: load_line(fields) for name, fields in manifest["lines"].items()}
        named |= {run.line_name: run.line for run in runs}
        saved, lines = saved_lines(folder / FIGURES), []
        for name, line in named.items():
            runs_on_line = [run for run in runs if run.line_name == name]
            modes = {run.settings["information"] for run in runs_on_line}
            known = saved_or_new(line, modes, manifest.get("buffers", {}).get(name), saved)
            lines.append(_line_entry(name, line, known, runs_on_line, _failed_seeds(manifest, name)))
        return cls(folder, lines, overall_figures(lines), runs, manifest["failures"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(state))

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        return {
            "version": __version__,
            "lines": self.lines,
            "overall": self.overall,
            "failures": self.failures,
        }

    def scores(self, agent: str) -> np.ndarray:
        """An agent's scores, as rliable takes them. A score is 1 − its loss / the simple rule's loss.

        0 is the simple rule, and 1 the optimum. A failed seed counts as the worst policy that the report
        knows on its line. Where the simple rule is optimal, the best score is 0, and each millionth of the
        optimal value that is lost scores −1.

        Args:
            agent: one of the comparison's; or one of ours, as in "published sb3-ppo". Ours are on all the
                comparison's lines, at the least published budget that covers the steps that its agents took.

        Returns:
            An array of shape (seeds, lines). Seeds rise, and lines are those of `lines` that the agent was
                tried on.
        """
        failed = (name for line in self.lines for name in line["failed_seeds"])
        names = {name: name for name in [*(run.agent for run in self.runs), *failed]}
        names = {each["title"]: each["name"] for each in self.overall} | names
        published = (f"published {row['name']}" for line in self.lines for row in line["published_curve"])
        require_choice("agent", agent, dict.fromkeys([*names, *published]))
        if agent in names:
            columns = columns_of(names[agent], self.lines)
        else:
            columns = published_columns(agent.removeprefix("published "), self.lines)
        seeds = {seed for column in columns for seed in column.scores}
        for column in columns:
            if missing := sorted(seeds - column.scores.keys()):
                raise InputError(
                    f"agent: {agent} has no run of seed {missing[0]} on {column.line['name']}, so its scores "
                    "do not fill an array; it needs the same seeds on all its lines"
                )
        return np.column_stack([list(column.scores.values()) for column in columns])

    def summary(self) -> str:
        """The report as plain text: the answer that `flowline compare` prints, and then its details."""
        blocks = [*answer_blocks(self.lines, self.overall), *detail_blocks(self.lines, self.overall)]
        return "\n".join(map(as_text, blocks))

    def typical_run(self, line_name: str, agent: str) -> Run:
        """The run with the median gap; of an even number, the worse of the middle two.

        Args:
            line_name: the name of one of the comparison's lines.
            agent: the name of one of its agents.

        Returns:
            The `Run`.
        """
        return _median_run([run for run in self.runs if (run.line_name, run.agent) == (line_name, agent)])


def _median_run(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run.score["gap"])[len(runs) // 2]


def _refuse_unlike(runs: list[Run]) -> None:
    """Refuse runs that a report would pool, although their lines or their budgets differ."""
    by_line, by_agent = dict[str, Run](), dict[str, Run]()
    for run in runs:
        same_line, same_agent = by_line.setdefault(run.line_name, run), by_agent.setdefault(run.agent, run)
        if run.line != same_line.line:
            other, difference = same_line, f"are on different lines, both called {run.line_name}"
        elif run.settings["steps"] != same_agent.settings["steps"]:
            other, difference = same_agent, f"give {run.agent} different budgets of steps"
        else:
            continue
        raise InputError(f"out: {other.path} and {run.path} {difference}; move one of them to another folder")


def _line_entry(
    name: str, line: BaseLine, known: dict[str, Any], runs: list[Run], failed_seeds: dict[str, list[int]]
) -> dict[str, Any]:
    """A line's entry in results.json, given its reference scores."""
    rows = []
    for run in runs:
        rule_value = rule_row(known, run.settings["information"])["value"]
        rows.append((run, run_figures(run, known, steps_to_pass(run.curve(), rule_value))))
    entry = line_figures(name, line, known, rows, failed_seeds)
    for agent in entry["agents"]:
        typical = _median_run([run for run in runs if run.agent == agent["name"]])
        add_policy_figures(entry, agent, typical, typical.table_score() if typical.has_table else None)
        add_horizon(entry, agent, typical)
    return entry | {"checksum": checksum(entry)}


def _failed_seeds(manifest: dict[str, Any], line_name: str) -> dict[str, list[int]]:
    """By agent, the seeds that failed on a line."""
    failed: dict[str, list[int]] = {}
    for title in manifest["failures"]:
        run, _, seed = title.rpartition(", seed ")
        for agent in manifest["agents"]:
            if run == f"{line_name}, {agent}":
                failed[agent] = sorted([*failed.get(agent, []), int(seed)])
    return failed
