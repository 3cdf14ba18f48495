"""The docs' tables of results and their pictures, made from the published results alone."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.horizon import plot_horizons
from flowline_agents import LADDER
from flowline_agents.benchmark import PUBLISHED_GROUPS
from flowline_agents.reporting.plots.ladder import Panel, plot_ladder
from flowline_agents.reporting.plots.profile import plot_profiles, published_line
from flowline_agents.reporting.wording import listed, short_count
from flowline_agents.results.published import ENTRANTS, by_budget
from flowline_agents.results.scores import is_ahead
from flowline_agents.results.statistics import interval_over_lines, mean_over_lines
from flowline_baselines.digits import percent, score_interval_text, score_text
from flowline_gym import SUITE

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *(ROOT / f"docs/{name}.md" for name in ("results", "dispatching", "targets"))]
_SHORT, _LONG, _LONGEST = 10**5, 10**6, 10**7
_HEADLINE = {
    "sb3-ppo": "PPO",
    "sb3-dqn": "DQN",
    "sb3-a2c": "A2C",
    "model-ppo": "a model-based agent",
    "reference": "a learner that is told the line's form",
}
_ON_EVERY_LINE = ("sb3-ppo", "sb3-dqn", "sb3-a2c", "model-ppo", "model-dqn", "reference")
_WITH_DISPATCH = ("sb3-ppo", "sb3-maskable-ppo", "sb3-dqn", "reference")
_OTHERS = ("stock-ppo", "stock-dqn", "simulator-ppo", "simulator-dqn", "q-learning")
_MARKED = re.compile(r"<!-- table: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
_RUNGS = {line: rung for rung in PUBLISHED_GROUPS.values() for line in rung.lines}
_LADDER = [line for rung in LADDER.values() for line in rung.lines]


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(
        "| " + " | ".join(map(str, row)) + " |\n" for row in (header, ["---"] * len(header), *rows)
    )


class _Figures:
    """Cells from the published runs. A gap is by its line's own measure."""

    def __init__(self, published: dict[str, Any]) -> None:
        self._published = published

    def runs(self, line: str, agent: str, steps: int | None = None) -> list[dict[str, Any]]:
        wanted = line, agent, _RUNGS[line].information
        return [
            run
            for run in self._published["runs"]
            if (run["line"], run["name"], run["information"]) == wanted and steps in (None, run["steps"])
        ]

    def scores(self, agent: str, steps: int) -> list[list[float]]:
        """On each line of the ladder that the agent can run; or on none, if some are missing."""
        found = ([run["score"] for run in self.runs(line, agent, steps)] for line in _LADDER)
        groups = [scores for scores in found if scores]
        return groups if len(groups) >= len(_LADDER) - (agent == "reference") else []

    def mark(self, line: str) -> float:
        return self._published["lines"][line]["mark"][_RUNGS[line].measure]

    def gap(self, line: str, agent: str, steps: int | None = None) -> str:
        """The median, in bold if more than half of the seeds beat the simple rule."""
        if not (runs := self.runs(line, agent, steps)):
            return "–"
        text = "≈" * (runs[0]["method"] != "exact") + percent(
            median(run[_RUNGS[line].measure] for run in runs)
        )
        return f"**{text}**" if self.is_ahead(line, agent, steps) else text

    def is_ahead(self, line: str, agent: str, steps: int | None) -> bool:
        runs = self.runs(line, agent, steps)
        return is_ahead(runs, self._published["lines"][line]["mark"], len(runs))

    def score(self, agent: str, steps: int) -> list[str]:
        """The score over all lines that the agent can run, and on how many it beats the simple rule."""
        if not (groups := self.scores(agent, steps)):
            return ["–", "–"]
        ends = interval_over_lines(groups)
        doubt = f" ({score_interval_text(ends)})" if ends else ""
        return [
            score_text(mean_over_lines(groups)) + doubt,
            f"{sum(self.is_ahead(line, agent, steps) for line in _LADDER)} of {len(groups)}",
        ]

    def lines_not_ahead(self, agent: str, steps: int) -> list[str]:
        """The lines of the ladder that the agent ran, and on which most seeds do not beat the simple rule."""
        tried = (line for line in _LADDER if self.runs(line, agent, steps))
        return [line for line in tried if not self.is_ahead(line, agent, steps)]

    def is_open(self, line: str) -> bool:
        """Whether no published agent but the reference beats the simple rule on a line, at any budget."""
        rivals = (agent for agent in ENTRANTS if agent != "reference")
        tried = {(agent, run["steps"]) for agent in rivals for run in self.runs(line, agent)}
        return not any(self.is_ahead(line, *each) for each in tried)

    def against_target(self, line: str, agent: str) -> list[str]:
        """The target, the least inventory and the simple rule's gap; then the agent's seeds and medians."""
        entry, runs = self._published["lines"][line], self.runs(line, agent)
        target, least = entry["line"]["min_throughput"], -entry["optimum"]
        throughputs = sorted(run["throughput"] for run in runs)
        return [
            f"{target:g}",
            f"{least:.3f}",
            percent(self.mark(line)),
            f"{sum(not run['shortfall'] for run in runs)} of {len(runs)}",
            f"{throughputs[0]:.3f} to {throughputs[-1]:.3f}",
            f"{median(run['work_in_progress'] for run in runs):.3f}",
            self.gap(line, agent),
        ]

    def by_line(self, lines: Iterable[str], columns: dict[str, tuple[str, int]]) -> str:
        """A row for each line that has a run, given each column's agent and budget."""
        rows = [
            [f"`{line}`", percent(self.mark(line)), *(self.gap(line, *each) for each in columns.values())]
            for line in lines
            if any(self.runs(line, *each) for each in columns.values())
        ]
        return _markdown(["line", "simple rule", *columns], rows)


def _at(steps: int, agents: Iterable[str]) -> dict[str, tuple[str, int]]:
    return {f"`{agent}`": (agent, steps) for agent in agents}


def _by_budget(agents: Iterable[str], budgets: Iterable[int]) -> dict[str, tuple[str, int]]:
    return {f"`{agent}`, {short_count(steps)}": (agent, steps) for steps in budgets for agent in agents}


def _names(lines: Iterable[str]) -> str:
    return listed([f"`{line}`" for line in lines])


def _losses(figures: _Figures) -> str:
    """Where each agent of the headline does not beat the simple rule, and which lines are open."""
    losing = {title: figures.lines_not_ahead(agent, _LONG) for agent, title in _HEADLINE.items()}
    rows = [[title, _names(lines)] for title, lines in losing.items() if lines]
    open_lines = list(filter(figures.is_open, _RUNGS))
    verdict = (
        f"**Open:** on {_names(open_lines)}, no published agent but the reference beats the simple rule."
        if open_lines
        else "On every published line, some agent besides the reference beats the simple rule."
    )
    return f"{_markdown(['at 1M steps', 'does not beat the simple rule on'], rows)}\n{verdict}\n"


def _targets(figures: _Figures) -> str:
    of_line = ["line", "target", "least inventory", "simple rule's gap"]
    of_agent = ["seeds that meet it", "their throughputs", "median inventory", "median gap"]
    lines = PUBLISHED_GROUPS["targets"].lines
    return _markdown(
        of_line + of_agent, [[f"`{line}`", *figures.against_target(line, "lagrangian-ppo")] for line in lines]
    )


def tables(published: dict[str, Any]) -> dict[str, str]:
    """Each table, by the name that a page's `<!-- table: name -->` gives."""
    figures = _Figures(published)
    columns = ["score, 100k steps", "lines ahead", "score, 1M steps", "lines ahead"]

    def scores(agent: str) -> list[str]:
        return [*figures.score(agent, _SHORT), *figures.score(agent, _LONG)]

    headline = [[f"{title}, `{agent}`", *scores(agent)] for agent, title in _HEADLINE.items()]
    dispatching = PUBLISHED_GROUPS["dispatch"].lines
    others = [[f"`{line}`", *(figures.gap(line, agent) for agent in _OTHERS)] for line in SUITE]
    return {
        "headline": _markdown(["agent", *columns], headline),
        "losses": _losses(figures),
        "targets": _targets(figures),
        "scores": _markdown(["agent", *columns], [[f"`{each}`", *scores(each)] for each in _ON_EVERY_LINE]),
        "short": figures.by_line(_LADDER, _at(_SHORT, _ON_EVERY_LINE)),
        "long": figures.by_line(_LADDER, _at(_LONG, _ON_EVERY_LINE)),
        "longest": figures.by_line(
            _LADDER,
            _at(_LONGEST, ["sb3-ppo", "model-ppo", "model-dqn", "reference"]),
        ),
        "recurrent": figures.by_line(_LADDER, _by_budget(["sb3-recurrent-ppo"], [_SHORT, _LONG])),
        "dispatch_short": figures.by_line(dispatching, _at(_SHORT, _WITH_DISPATCH)),
        "dispatch_long": figures.by_line(dispatching, _at(_LONG, _WITH_DISPATCH)),
        "dispatch_longest": figures.by_line(dispatching, _at(_LONGEST, ["sb3-ppo", "sb3-maskable-ppo"])),
        "others": _markdown(["line", *(f"`{agent}`" for agent in _OTHERS)], others),
    }


def filled(page: str, published: dict[str, Any]) -> str:
    """A page's text, with each marked table made afresh."""
    made = tables(published)
    return _MARKED.sub(lambda found: f"<!-- table: {found[1]} -->\n\n{made[found[1]]}\n<!-- end -->", page)


def write_docs(published: dict[str, Any]) -> None:
    """Remake the tables in place, and the pictures."""
    figures = _Figures(published)
    for page in PAGES:
        page.write_text(filled(page.read_text(encoding="utf-8"), published), encoding="utf-8")
    runs = {line: [run for run in published["runs"] if run["line"] == line] for line in _LADDER}
    panels = [Panel(line, _RUNGS[line], figures.mark(line), by_budget(runs[line]), []) for line in _LADDER]
    plot_ladder(panels).savefig(ROOT / "docs/images/ladder.png")
    groups = {agent: figures.scores(agent, _LONG) for agent in _ON_EVERY_LINE}
    profiles = {agent: (scores, published_line(agent)) for agent, scores in groups.items() if scores}
    plot_profiles(profiles).savefig(ROOT / "docs/images/profile.png")
    plot_horizons(published).savefig(ROOT / "docs/images/horizon.png")
