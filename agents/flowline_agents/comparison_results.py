"""`Results`: what `compare` and `report` return."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from flowline_agents.reporting.render.data import results_document
from flowline_agents.reporting.render.terminal import screens
from flowline_agents.results.comparison import ComparisonResult, read_comparison
from flowline_agents.results.pickled import line_from_pickle
from flowline_agents.results.records import Improvement
from flowline_agents.results.scores import score_matrix
from flowline_agents.runs.run_folder import Run
from flowline_gym import InputError


@dataclass(frozen=True)
class Results:
    """A comparison.

    Attributes:
        path: its folder.
        records: its typed results. `records.lines` and `records.overall` have the fields of results.json
            as attributes.
    """

    path: Path
    records: ComparisonResult = field(repr=False)

    @classmethod
    def read(cls, folder: Path) -> "Results":
        """Gather the results of a comparison, and write nothing.

        Args:
            folder: the comparison's folder.

        Returns:
            Its `Results`. The rules' scores are those of its last report, if this release wrote that.
        """
        return cls(Path(folder), read_comparison(Path(folder)))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds plain data, so that it names none of the records' classes."""
        return {"path": self.path, "lines": self.lines, "runs": self.runs, "failures": self.failures}

    def __setstate__(self, state: dict[str, Any]) -> None:
        lines = [line_from_pickle(line, state["runs"]) for line in state["lines"]]
        vars(self).update(
            path=state["path"], records=ComparisonResult(lines, state["runs"], state["failures"])
        )

    @cached_property
    def _document(self) -> dict[str, Any]:
        return results_document(self.records)

    @property
    def lines(self) -> list[dict[str, Any]]:
        """Each line with its agents, as plain data, laid out as in results.json."""
        return self._document["lines"]

    @property
    def overall(self) -> list[dict[str, Any]]:
        """Each agent over all its lines, likewise."""
        return self._document["overall"]

    @property
    def runs(self) -> list[Run]:
        """Every finished run."""
        return self.records.runs

    @property
    def failures(self) -> dict[str, str]:
        """By the title of each run that failed, the reason."""
        return self.records.failures

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        return dict(self._document)

    def scores(self, agent: str) -> np.ndarray:
        """An agent's scores, as rliable takes them. A score is 1 − its loss / the simple rule's loss.

        0 is the simple rule, and 1 the optimum. A failed seed counts as the worst policy that the report
        knows on its line. Where the simple rule is optimal, the best score is 0, and each millionth of the
        optimal value that is lost scores −1.

        Args:
            agent: one of the comparison's; or one of ours, as in "published sb3-ppo". Ours must have runs on
                all the comparison's lines, at the budget of its agents.

        Returns:
            An array of shape (seeds, lines). Seeds rise, and lines are those of `lines` that the agent was
                tried on.
        """
        columns = self.records.columns(agent)
        seeds = {seed for column in columns for seed in column.scores}
        for column in columns:
            if missing := sorted(seeds - column.scores.keys()):
                raise InputError(
                    f"agent: {agent} has no run of seed {missing[0]} on {column.line.name}, so its scores "
                    "do not fill an array; it needs the same seeds on all its lines"
                )
        lacking = [line.name for line in self.records.lines if all(line is not each.line for each in columns)]
        if lacking and columns[0].agent and columns[0].agent.is_published:
            raise InputError(
                f"agent: {agent} has no runs at this budget on {lacking[0]}; compare without that line"
            )
        return np.transpose(score_matrix(columns))

    def improvement(self, a: str, b: str) -> Improvement:
        """How likely one agent is to do better than another: rliable's probability of improvement.

        Args:
            a: one of the comparison's; or one of ours at the other's budget, as in "published sb3-ppo".
            b: likewise.

        Returns:
            The `probability` that a run of `a` scores above a run of `b`, as the mean over the `lines` that
                both have; its 95% `interval`; and the `winner`, if that leaves out one half. With too few
                seeds the interval is None, and `note` says how many are needed.
        """
        return self.records.improvement(a, b)

    def showing(
        self, agents: Iterable[str] | None = None, *, lines: Iterable[str] | None = None
    ) -> "Results":
        """The same comparison with only some of its agents or lines.

        Args:
            agents: their names; by default, all. Naming some of ours, as in "published sb3-ppo", leaves out
                our others.
            lines: their names, or their groups' names; by default, all.

        Returns:
            New `Results`.
        """
        records = self.records if lines is None else self.records.on_lines(lines)
        return Results(self.path, records if agents is None else records.showing(agents))

    def summary(self) -> str:
        """The report as plain text: the answer that `flowline compare` prints, and then its details."""
        first, details = screens(self.records)
        return "\n".join(map(str, [*first, *details]))

    def typical_run(self, line_name: str, agent: str) -> Run:
        """The run with the median gap; of an even number, the worse of the middle two.

        Args:
            line_name: the name of one of the comparison's lines.
            agent: the name of one of its agents.

        Returns:
            The `Run`.
        """
        return self.records.typical_run(line_name, agent)
