"""The picture of the ladder: on each line, the distance from the optimum against the steps taken."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from flowline_agents.benchmark import LADDER
from flowline_agents.reporting.measures import line_measure
from flowline_agents.reporting.plots.styles import FLOOR, gap_label, style_of
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, LineResult, RunResult
from flowline_baselines.digits import short_count
from flowline_baselines.pictures.layout import add_legend, as_label, new_figure

_COLUMNS = 6


class Panel(NamedTuple):
    """One line of the ladder. An agent has a record for each of its budgets."""

    line: str
    measure: str  # the field of `Metrics` that the line is judged by
    mark: float  # of the rule to beat, by that measure
    published: list[AgentResult]
    entrants: list[AgentResult]


def ladder_panels(lines: list[LineResult]) -> list[Panel]:
    """A panel for each of these lines that is part of the benchmark."""
    panels = []
    for group in LADDER.values():
        for line in (each for each in lines if each.name in group.lines):
            published, entrants = (
                [each for each in agents if each.information == group.information]
                for agents in (line.published_curve, line.agents)
            )
            if published and group.information in line.scales:
                measure = line_measure(line).field
                mark = getattr(line.simple_rule(group.information), measure)
                panels.append(Panel(line.name, measure, mark, published, entrants))
    return panels


def plot_ladder(comparison: ComparisonResult) -> Figure:
    """Plot the gap against the budget on each line. Every seed is a faint mark, and medians are joined."""

    def style(agent: AgentResult) -> dict[str, Any]:
        colour, _, marker = style_of(comparison, agent)
        depth = {"fillstyle": "none", "linewidth": 0.8} if agent.is_published else {"zorder": 4}
        return {"color": colour, "marker": marker, **depth}

    panels = ladder_panels(comparison.lines)
    columns = min(len(panels), _COLUMNS)
    tiers = math.ceil(len(panels) / columns)
    figure, grid = new_figure(
        columns, max(0.8 + 2.05 * columns, 9), 1.1 + 2.3 * tiers, tiers, sharex=True, sharey="row"
    )
    legend: dict[str, Any] = {}
    for axes, panel in zip(grid, panels, strict=False):
        for name in dict.fromkeys(each.name for each in panel.published if each.track != "simulator"):
            by_budget = [each for each in panel.published if each.name == name]
            legend[f"published {name}"] = _draw(axes, by_budget, panel.measure, style(by_budget[0]))
        for agent in panel.entrants:
            legend[as_label(agent.title_with(agent.track))] = _draw(
                axes, [agent], panel.measure, style(agent)
            )
        legend["the simple rule"] = axes.axhline(panel.mark, color="black", linestyle="--", linewidth=1)
        _label(axes, panel)
    for unused in grid[len(panels) :]:
        unused.remove()
    figure.supylabel("distance from the optimum", fontsize=10)
    add_legend(figure, list(legend.values()), legend, loc="outside lower center", ncols=4, fontsize=9)
    return figure


def _draw(axes: Axes, by_budget: list[AgentResult], measure: str, style: dict[str, Any]) -> Any:
    def points(records: list[AgentResult] | list[RunResult]) -> tuple[list[int], np.ndarray]:
        steps = [max(each.steps if each.steps_taken is None else each.steps_taken, 1) for each in records]
        shares = np.array([getattr(each, measure) for each in records], dtype=float)  # None is left out
        return steps, np.maximum(shares, FLOOR)

    for agent in by_budget:
        axes.plot(*points(agent.runs), **style, linestyle="", markersize=3, alpha=0.4)
    return axes.plot(*points(by_budget), **style, markersize=5)[0]


def _label(axes: Axes, panel: Panel) -> None:
    measure = panel.measure.replace("_", " ")
    axes.set_title(panel.line + ("" if measure == "gap" else f"\n({measure})"), fontsize=9)
    axes.set(xscale="log", yscale="log")
    axes.set_xlabel("steps", fontsize=8)
    axes.xaxis.set_major_formatter(lambda steps, _: short_count(steps))
    axes.yaxis.set_major_formatter(gap_label)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(NullLocator())
    axes.tick_params(labelsize=8, labelbottom=True)
    axes.grid(color="#eeeeee")
