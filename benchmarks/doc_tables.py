"""The docs' tables of results and their pictures, made from the published results alone."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median_high
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.tuning.plans import PLANS
from flowline_agents import LADDER
from flowline_agents.benchmark import PUBLISHED_GROUPS
from flowline_agents.reporting.measures import percent_range
from flowline_agents.results.published import published_agents, with_common_seeds
from flowline_agents.results.records import AgentResult, Metrics
from flowline_agents.results.scores import is_ahead
from flowline_agents.results.statistics import interval_over_lines, mean_over_lines
from flowline_baselines import solve
from flowline_baselines.digits import outwards, percent, score_interval_text, score_text
from flowline_baselines.pictures.layout import AGENT_COLOURS
from flowline_baselines.pictures.thresholds import GapBar, Gaps, draw_thresholds
from flowline_baselines.scoring.level_comparison import LevelComparison, plain_levels
from flowline_gym.lines.catalog import DEFAULT_LINE
from flowline_gym.wording import listed

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "docs/results.md"]
_SHORT, _LONG = 10**5, 10**6
_PPO_AND_DQN = ("sb3-ppo", "sb3-dqn", "shaped-ppo", "shaped-dqn")
_ON_EVERY_LINE = (*_PPO_AND_DQN, "sb3-a2c", "model-ppo", "model-dqn")
_LINE_BY_LINE = (*_PPO_AND_DQN, "model-dqn", "reference")
_WITH_DISPATCH = ("sb3-ppo", "shaped-ppo", "sb3-maskable-ppo", "sb3-dqn")
_MARKED = re.compile(r"<!-- table: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
_GROUPS = {line: group for group in PUBLISHED_GROUPS.values() for line in group.lines}
_LADDER = [line for group in LADDER.values() for line in group.lines]
# Every line of the benchmark on which any search for PPO's or DQN's settings has trained.
_TUNED_ON = [
    line
    for line in _LADDER
    if any(
        line in plan.lines
        for (name, _), plan in PLANS.items()
        if name.removeprefix("shaped-") in ("ppo", "dqn")
    )
]


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(
        "| " + " | ".join(map(str, row)) + " |\n" for row in (header, ["---"] * len(header), *rows)
    )


class _Cells:
    """Cells from the published runs. A gap is by its line's own measure."""

    def __init__(self, published: dict[str, Any]) -> None:
        self.lines = published["lines"]
        self.agents = {
            line: published_agents(
                run
                for run in published["runs"]
                if (run["line"], run["information"]) == (line, group.information)
            )
            for line, group in _GROUPS.items()
        }

    def agent(self, line: str, name: str, steps: int | None = None) -> AgentResult | None:
        return next(
            (each for each in self.agents[line] if each.name == name and steps in (None, each.steps)), None
        )

    def on_all(self, name: str, steps: int, lines: Sequence[str]) -> list[AgentResult]:
        """The agent on each of these lines, with the seeds that they share; or on none, if one is missing."""
        agents = [agent for line in lines if (agent := self.agent(line, name, steps))]
        return with_common_seeds(agents) if len(agents) == len(lines) else []

    def scores(self, name: str, steps: int, lines: Sequence[str] = _LADDER) -> list[list[float]]:
        """The scores of those runs, by line and seed."""
        return [[run.score or 0.0 for run in agent.runs] for agent in self.on_all(name, steps, lines)]

    def mark(self, line: str) -> float:
        return self.lines[line]["mark"][_GROUPS[line].measure]

    def is_ahead(self, line: str, agent: AgentResult | None) -> bool:
        return agent is not None and is_ahead(agent, Metrics(**self.lines[line]["mark"]))

    def gap(self, line: str, name: str, steps: int | None = None) -> str:
        """The median, in bold if more than half of the seeds beat the simple rule."""
        if not (agent := self.agent(line, name, steps)):
            return "–"
        mark = "≈" if agent.is_estimate else ""
        text = mark + percent(getattr(agent, _GROUPS[line].measure))
        return f"**{text}**" if self.is_ahead(line, agent) else text

    def score(self, name: str, steps: int, lines: Sequence[str]) -> list[str]:
        """The score over these lines, and on how many of them the agent beats the simple rule."""
        if not (groups := self.scores(name, steps, lines)):
            return ["–", "–"]
        ends = interval_over_lines(groups)
        doubt = f" ({score_interval_text(ends)})" if ends else ""
        ahead = sum(map(self.is_ahead, lines, self.on_all(name, steps, lines)))
        return [score_text(mean_over_lines(groups)) + doubt, f"{ahead} of {len(groups)}"]

    def levels_off(self, line: str, name: str) -> str:
        """For the median seed and for the worst, the most that any level is from the optimal one."""
        agent = self.agent(line, name, _LONG)
        distances = [run.levels_off for run in (agent.runs if agent else ()) if run.levels_off is not None]
        return (
            f"{median_high(distances)} ({max(distances)})" if agent and len(distances) == agent.seeds else "–"
        )

    def by_line(self, lines: Iterable[str], columns: dict[str, tuple[str, int]]) -> str:
        """A row for each line that has a run, given each column's agent and budget."""
        rows = [
            [f"`{line}`", percent(self.mark(line)), *(self.gap(line, *each) for each in columns.values())]
            for line in lines
            if any(self.agent(line, *each) for each in columns.values())
        ]
        return _markdown(["line", "simple rule", *columns], rows)


def _at(steps: int, agents: Iterable[str]) -> dict[str, tuple[str, int]]:
    return {f"`{agent}`": (agent, steps) for agent in agents}


def _names(lines: Iterable[str]) -> str:
    return listed([f"`{line}`" for line in lines])


def _scores(cells: _Cells) -> str:
    header = ["agent", "score, 100k steps", "lines ahead", "score, 1M steps", "lines ahead"]
    rows = [
        [f"`{name}`", *cells.score(name, _SHORT, _LADDER), *cells.score(name, _LONG, _LADDER)]
        for name in _ON_EVERY_LINE
    ]
    return _markdown(header, rows)


def _headline(cells: _Cells) -> str:
    """The four agents' scores on all lines, and on those that no search has seen."""
    others = [line for line in _LADDER if line not in _TUNED_ON]
    header = ["agent", f"score, all {len(_LADDER)} lines", "lines ahead"]
    header += [f"score, the {len(others)} not tuned on", "lines ahead"]
    rows = [
        [f"`{name}`", *cells.score(name, _LONG, _LADDER), *cells.score(name, _LONG, others)]
        for name in _PPO_AND_DQN
    ]
    return f"{_markdown(header, rows)}\nThe settings were tuned on {_names(_TUNED_ON)}.\n"


def _default_line(cells: _Cells) -> str:
    """Each agent that has many seeds on the default line."""
    rows = []
    for name in (*_PPO_AND_DQN, "unshaped-ppo"):
        if agent := cells.agent(DEFAULT_LINE, name, _LONG):
            levels = np.median([run.levels for run in agent.runs], axis=0)
            off = [run.levels_off for run in agent.runs]
            rows.append(
                [
                    f"`{name}`",
                    percent(agent.gap),
                    percent_range(outwards(agent.gap_interval, 2)) if agent.gap_interval else "–",
                    percent_range(agent.gap_range),
                    percent(agent.pausing_gap),
                    ", ".join(f"{level:g}" for level in levels),
                    f"{off.count(0)} of {agent.seeds}",
                    f"{off.count(0) + off.count(1)} of {agent.seeds}",
                ]
            )
    header = ["agent", "median gap", "its 95% interval", "range", "pausing gap", "median levels"]
    return _markdown([*header, "all levels optimal", "all within one phase"], rows)


def _plot_default_line(cells: _Cells) -> Figure:
    """The picture of `plot_thresholds`, for the published seeds of the four agents."""
    agents = {name: agent for name in _PPO_AND_DQN if (agent := cells.agent(DEFAULT_LINE, name, _LONG))}
    levels = {
        name: [plain_levels(run.levels or (), estimated=False) for run in agent.runs]
        for name, agent in agents.items()
    }
    bars = {name: GapBar(agent.gap, agent.pausing_gap or 0.0) for name, agent in agents.items()}
    return draw_thresholds(
        LevelComparison.of(solve(DEFAULT_LINE), levels),
        Gaps("gap", bars, cells.mark(DEFAULT_LINE)),
        dict(zip(agents, AGENT_COLOURS, strict=False)),
    )


def _levels(cells: _Cells) -> str:
    rows = []
    for line in _LADDER:
        distances = [cells.levels_off(line, name) for name in _PPO_AND_DQN]
        if _GROUPS[line].information == "full" and set(distances) != {"–"}:
            levels = [level for level in cells.lines[line]["levels"] if level is not None]
            rows.append([f"`{line}`", len(levels), f"{min(levels)} to {max(levels)}", *distances])
    return _markdown(["line", "conditions", "optimal levels", *(f"`{name}`" for name in _PPO_AND_DQN)], rows)


def _dispatch(cells: _Cells) -> str:
    """Each cell has both budgets."""

    def both(line: str, name: str) -> str:
        return f"{cells.gap(line, name, _SHORT)}, {cells.gap(line, name, _LONG)}"

    rows = [
        [f"`{line}`", percent(cells.mark(line)), *(both(line, name) for name in _WITH_DISPATCH)]
        for line in PUBLISHED_GROUPS["dispatch"].lines
    ]
    return _markdown(["line", "simple rule", *(f"`{name}`" for name in _WITH_DISPATCH)], rows)


def _releases(published: dict[str, Any]) -> str:
    """Which releases made the runs that the page shows."""
    shown = {*_ON_EVERY_LINE, *_LINE_BY_LINE, *_WITH_DISPATCH, "unshaped-ppo", "lagrangian-ppo"}
    releases: dict[str, set[str]] = {}
    for run in published["runs"]:
        if run["name"] in shown and run["steps"] in (_SHORT, _LONG):
            releases.setdefault(run["name"], set()).add(
                published["versions"][run["versions"]]["flowline-gym"]
            )
    agents: dict[str, list[str]] = {}
    for name in sorted(releases):
        agents.setdefault(listed(sorted(releases[name])), []).append(name)
    return _markdown(
        ["made by release", "agents"], [[made_by, _names(agents[made_by])] for made_by in sorted(agents)]
    )


def _targets(cells: _Cells) -> str:
    rows = []
    for line in PUBLISHED_GROUPS["targets"].lines:
        if agent := cells.agent(line, "lagrangian-ppo", _LONG):
            met = f"{sum(not run.shortfall for run in agent.runs)} of {agent.seeds}"
            gaps = (cells.gap(line, name, _LONG) for name in (agent.name, "reference"))
            rows.append([f"`{line}`", percent(cells.mark(line)), met, *gaps])
    header = ["line", "simple rule", "`lagrangian-ppo` meets the target", "its gap", "`reference`"]
    return _markdown(header, rows)


def tables(published: dict[str, Any]) -> dict[str, str]:
    """Each table, by the name that a page's `<!-- table: name -->` gives."""
    cells = _Cells(published)
    return {
        "headline": _headline(cells),
        "scores": _scores(cells),
        "default_line": _default_line(cells),
        "levels": _levels(cells),
        "short": cells.by_line(_LADDER, _at(_SHORT, _LINE_BY_LINE)),
        "long": cells.by_line(_LADDER, _at(_LONG, _LINE_BY_LINE)),
        "dispatch": _dispatch(cells),
        "targets": _targets(cells),
        "releases": _releases(published),
    }


def filled(page: str, published: dict[str, Any]) -> str:
    """A page's text, with each marked table made afresh."""
    made = tables(published)
    return _MARKED.sub(lambda found: f"<!-- table: {found[1]} -->\n\n{made[found[1]]}\n<!-- end -->", page)


def write_docs(published: dict[str, Any]) -> None:
    """Remake the tables in place, and the README's picture."""
    for page in PAGES:
        page.write_text(filled(page.read_text(encoding="utf-8"), published), encoding="utf-8")
    _plot_default_line(_Cells(published)).savefig(ROOT / "docs/images/thresholds.png")
