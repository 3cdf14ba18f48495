"""The docs' tables of results and their pictures, made from the published results alone."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median_high
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.horizon import plot_horizons
from benchmarks.tuning.plans import PLANS
from flowline_agents import LADDER
from flowline_agents.benchmark import PUBLISHED_GROUPS
from flowline_agents.reporting.measures import percent_range
from flowline_agents.reporting.plots.ladder import Panel, plot_ladder
from flowline_agents.reporting.plots.profile import plot_profiles
from flowline_agents.reporting.plots.styles import OUR_STYLES
from flowline_agents.reporting.wording import listed
from flowline_agents.results.published import ENTRANTS, published_agents, with_common_seeds
from flowline_agents.results.records import AgentResult, Metrics
from flowline_agents.results.scores import is_ahead
from flowline_agents.results.statistics import interval_over_lines, mean_over_lines
from flowline_baselines import solve
from flowline_baselines.digits import outwards, percent, score_interval_text, score_text, short_count
from flowline_baselines.pictures.layout import AGENT_COLOURS
from flowline_baselines.pictures.thresholds import GapBar, Gaps, draw_thresholds
from flowline_baselines.scoring.level_comparison import LevelComparison, plain_levels
from flowline_gym.lines.catalog import DEFAULT_LINE

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *(ROOT / f"docs/{name}.md" for name in ("results", "dispatching", "targets"))]
_SHORT, _LONG, _LONGEST = 10**5, 10**6, 10**7
_PPO_AND_DQN = ("sb3-ppo", "sb3-dqn", "shaped-ppo", "shaped-dqn")
_ON_EVERY_LINE = (*_PPO_AND_DQN, "sb3-a2c", "model-ppo", "model-dqn")
_WITH_DISPATCH = ("sb3-ppo", "shaped-ppo", "sb3-maskable-ppo", "sb3-dqn", "reference")
_OTHERS = ("stock-ppo", "stock-dqn", "simulator-ppo", "simulator-dqn", "q-learning")
_MARKED = re.compile(r"<!-- table: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
_GROUPS = {line: group for group in PUBLISHED_GROUPS.values() for line in group.lines}
_LADDER = [line for group in LADDER.values() for line in group.lines]
_VISIBLE = [line for line in _LADDER if _GROUPS[line].information == "full"]  # the reference runs only these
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
        text = "≈" * agent.is_estimate + percent(getattr(agent, _GROUPS[line].measure))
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


def _by_budget(agents: Iterable[str], budgets: Iterable[int]) -> dict[str, tuple[str, int]]:
    return {f"`{agent}`, {short_count(steps)}": (agent, steps) for steps in budgets for agent in agents}


def _names(lines: Iterable[str]) -> str:
    return listed([f"`{line}`" for line in lines])


def _scores(cells: _Cells, titles: dict[str, str], lines: Sequence[str]) -> str:
    header = ["agent", "score, 100k steps", "lines ahead", "score, 1M steps", "lines ahead"]
    rows = [
        [title, *cells.score(name, _SHORT, lines), *cells.score(name, _LONG, lines)]
        for name, title in titles.items()
        if cells.scores(name, _SHORT, lines) or cells.scores(name, _LONG, lines)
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


def _losses(cells: _Cells) -> str:
    """Where each agent does not beat the simple rule, and which lines are open."""

    def is_beaten_by(line: str, names: Iterable[str]) -> bool:
        return any(cells.is_ahead(line, agent) for agent in cells.agents[line] if agent.name in names)

    losing = {
        f"`{name}`": [line for line in _LADDER if not cells.is_ahead(line, cells.agent(line, name, _LONG))]
        for name in (*_PPO_AND_DQN, "model-ppo", "model-dqn")
        if cells.scores(name, _LONG)
    }
    rows = [[title, _names(lines)] for title, lines in losing.items() if lines]
    rivals = set(ENTRANTS) - {"reference"}
    tried = (line for line in _GROUPS if any(agent.name in rivals for agent in cells.agents[line]))
    open_lines = [line for line in tried if not is_beaten_by(line, rivals)]
    verdict = "On every published line, some agent that is not told the line's form beats the simple rule."
    if open_lines:
        verdict = f"**Open:** on {_names(open_lines)}, none of our agents beats the simple rule at any budget"
        by_reference = all(is_beaten_by(line, ["reference"]) for line in open_lines)
        verdict += ", but for a reference learner that is told the line's form." if by_reference else "."
    return f"{_markdown(['at 1M steps', 'does not beat the simple rule on'], rows)}\n{verdict}\n"


def _levels(cells: _Cells) -> str:
    rows = []
    for line in _VISIBLE:
        levels = [level for level in cells.lines[line]["levels"] if level is not None]
        if set(distances := [cells.levels_off(line, name) for name in _PPO_AND_DQN]) != {"–"}:
            rows.append([f"`{line}`", len(levels), f"{min(levels)} to {max(levels)}", *distances])
    return _markdown(["line", "conditions", "optimal levels", *(f"`{name}`" for name in _PPO_AND_DQN)], rows)


def _targets(cells: _Cells) -> str:
    header = ["line", "target", "least inventory", "simple rule's gap", "agent", "seeds that meet it"]
    rows = []
    for line in PUBLISHED_GROUPS["targets"].lines:
        entry = cells.lines[line]
        of_line = [
            f"`{line}`",
            f"{entry['line']['min_throughput']:g}",
            f"{-entry['optimum']:.3f}",
            percent(cells.mark(line)),
        ]
        for agent in filter(
            None, (cells.agent(line, name, _LONG) for name in ("lagrangian-ppo", "reference"))
        ):
            throughputs = sorted(run.throughput or 0 for run in agent.runs)
            met = f"{sum(not run.shortfall for run in agent.runs)} of {agent.seeds}"
            flows = [f"{throughputs[0]:.3f} to {throughputs[-1]:.3f}", f"{agent.work_in_progress:.3f}"]
            rows.append([*of_line, f"`{agent.name}`", met, *flows, cells.gap(line, agent.name, _LONG)])
            of_line = [""] * len(of_line)
    return _markdown([*header, "all seeds' throughputs", "median inventory", "median gap"], rows)


def tables(published: dict[str, Any]) -> dict[str, str]:
    """Each table, by the name that a page's `<!-- table: name -->` gives."""
    cells, dispatching = _Cells(published), PUBLISHED_GROUPS["dispatch"].lines
    others = [
        [f"`{line}`", *(cells.gap(line, agent) for agent in _OTHERS)] for line in LADDER["basic-lines"].lines
    ]
    return {
        "headline": _headline(cells),
        "default_line": _default_line(cells),
        "losses": _losses(cells),
        "levels": _levels(cells),
        "targets": _targets(cells),
        "scores": _scores(cells, {name: f"`{name}`" for name in _ON_EVERY_LINE}, _LADDER),
        "reference": _scores(
            cells, {name: f"`{name}`" for name in ("reference", "model-dqn", "shaped-ppo")}, _VISIBLE
        ),
        "short": cells.by_line(_LADDER, _at(_SHORT, [*_ON_EVERY_LINE, "reference"])),
        "long": cells.by_line(_LADDER, _at(_LONG, [*_ON_EVERY_LINE, "reference"])),
        "longest": cells.by_line(_LADDER, _at(_LONGEST, ["sb3-ppo", "model-ppo", "model-dqn", "reference"])),
        "recurrent": cells.by_line(_LADDER, _by_budget(["sb3-recurrent-ppo"], [_SHORT, _LONG])),
        "dispatch_short": cells.by_line(dispatching, _at(_SHORT, _WITH_DISPATCH)),
        "dispatch_long": cells.by_line(dispatching, _at(_LONG, _WITH_DISPATCH)),
        "dispatch_longest": cells.by_line(dispatching, _at(_LONGEST, ["sb3-ppo", "sb3-maskable-ppo"])),
        "others": _markdown(["line", *(f"`{agent}`" for agent in _OTHERS)], others),
    }


def _profile_style(name: str) -> dict[str, Any]:
    """A profile is solid only for the library's own agents."""
    return {
        "color": OUR_STYLES[name]["color"],
        "linestyle": "-" if name.startswith(("sb3-", "shaped-")) else "--",
    }


def filled(page: str, published: dict[str, Any]) -> str:
    """A page's text, with each marked table made afresh."""
    made = tables(published)
    return _MARKED.sub(lambda found: f"<!-- table: {found[1]} -->\n\n{made[found[1]]}\n<!-- end -->", page)


def write_docs(published: dict[str, Any]) -> None:
    """Remake the tables in place, and the pictures."""
    cells = _Cells(published)
    for page in PAGES:
        page.write_text(filled(page.read_text(encoding="utf-8"), published), encoding="utf-8")
    entrants = {line: [agent for agent in cells.agents[line] if agent.name in ENTRANTS] for line in _LADDER}
    panels = [Panel(line, _GROUPS[line].measure, cells.mark(line), entrants[line], []) for line in _LADDER]
    plot_ladder(panels, lambda agent: OUR_STYLES[agent.name]).savefig(ROOT / "docs/images/ladder.png")
    groups = {agent: cells.scores(agent, _LONG) for agent in _ON_EVERY_LINE}
    profiles = {agent: (scores, _profile_style(agent)) for agent, scores in groups.items() if scores}
    plot_profiles(profiles).savefig(ROOT / "docs/images/profile.png")
    _plot_default_line(cells).savefig(ROOT / "docs/images/thresholds.png")
    plot_horizons(published).savefig(ROOT / "docs/images/horizon.png")
