"""The one chart of all agents, published ones included: their gaps on a line, or their scores on several."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from flowline_agents.reporting.measures import horizon_measure, shared_measure
from flowline_agents.reporting.plots.styles import FLOOR, PUBLISHED_COLOUR, gap_label, style_of
from flowline_agents.reporting.tables import score_cell, simple_rules
from flowline_agents.reporting.wording import counted
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import LineResult
from flowline_baselines.digits import short_count
from flowline_baselines.pictures.layout import as_label, new_figure

_MOST_LINES = 0.9  # a published agent is drawn only if it has run this share of the lines
_LEAST_SCORE = -1.0  # the axis of scores ends here


def plot_gaps(comparison: ComparisonResult, line: LineResult) -> Figure:
    """A row for each agent on one line, with its seeds, its median, and a perfect learner at its γ."""
    rules, agents = simple_rules(line), [*line.agents, *line.published]
    measure = shared_measure(line, [*agents, *rules])
    figure, (axes,) = new_figure(1, 6.4, 1.1 + 0.42 * len(agents))
    labels, has_horizon = [], False
    for place, agent in enumerate(agents):
        colour = PUBLISHED_COLOUR if agent.is_published else style_of(comparison, agent).color
        seeds = np.maximum(np.array([measure.of(run) for run in agent.runs], dtype=float), FLOOR)
        axes.plot(seeds, [place] * len(seeds), "o", color=colour, markersize=4, alpha=0.4)
        _mark(axes, max(measure.of(agent) or 0, FLOOR), place, colour, measure.cell(agent))
        if agent.horizon and measure == horizon_measure(line):
            perfect, has_horizon = max(measure.of(agent.horizon) or 0, FLOOR), True
            axes.plot(perfect, place, "o", color=colour, fillstyle="none", markersize=9)
        labels.append(f"{as_label(agent.title)}\n{short_count(agent.budget)} steps")
    for rule in rules:
        _rule_line(axes, max(measure.of(rule) or 0, FLOOR), f"{rule.name}, {measure.cell(rule)}")
    axes.set_xscale("log")
    low, high = axes.dataLim.intervalx
    axes.set_xlim(low / 3, high * 3)
    axes.xaxis.set_major_formatter(gap_label)
    axes.xaxis.set_minor_locator(NullLocator())
    ring = "\nA ring is a perfect learner at the agent's γ" * has_horizon
    _label(axes, labels, f"{measure.title}: less is better, and dots are seeds{ring}")
    return figure


def plot_scores(comparison: ComparisonResult) -> Figure:
    """A row for each agent, with its score over its lines and that score's interval."""
    lines = len(comparison.lines)
    comparable = (each for each in comparison.published_overall if each.lines_tried >= _MOST_LINES * lines)
    agents = [*comparison.overall, *comparable]
    figure, (axes,) = new_figure(1, 6.4, 1.1 + 0.42 * len(agents))
    labels = []
    for place, agent in enumerate(agents):
        colour = PUBLISHED_COLOUR if agent.is_published else style_of(comparison, agent).color
        if agent.score_interval:
            axes.hlines(place, *np.maximum(agent.score_interval, _LEAST_SCORE), color=colour, linewidth=2)
        marker = "<" if agent.score < _LEAST_SCORE else "D"
        _mark(axes, max(agent.score, _LEAST_SCORE), place, colour, score_cell(agent), marker)
        fewer = f", {counted(agent.lines_tried, 'line')}" * (agent.lines_tried < lines)
        labels.append(f"{as_label(agent.title)}\n{short_count(agent.budget)} steps{fewer}")
    _rule_line(axes, 0, "simple rule")
    _rule_line(axes, 1, "optimum")
    axes.set_xlim(min(axes.dataLim.intervalx[0], 0) - 0.15, 1.15)
    _label(axes, labels, "score: more is better, and lines are 95% intervals")
    return figure


def _mark(axes: Axes, at: float, place: int, colour: str, text: str, marker: str = "D") -> None:
    axes.plot(at, place, marker, color=colour, markersize=7, zorder=4)
    axes.annotate(
        text,
        (at, place),
        (0, 7),
        textcoords="offset points",
        ha="center",
        fontsize=9,
        bbox={"facecolor": "white", "linewidth": 0, "pad": 0.5},
    )


def _rule_line(axes: Axes, at: float, name: str) -> None:
    axes.axvline(at, color="black", linestyle="--", linewidth=1)
    axes.plot(at, 0, alpha=0)  # so that the axis reaches it
    axes.text(at, 1.01, name, transform=axes.get_xaxis_transform(), ha="center", va="bottom", fontsize=9)


def _label(axes: Axes, rows: list[str], meaning: str) -> None:
    axes.set_ylim(len(rows) - 0.5, -0.75)
    axes.set_xlabel(meaning, fontsize=9)
    axes.set_yticks(range(len(rows)), rows, fontsize=9)
    axes.tick_params(axis="x", labelsize=9)
    axes.grid(color="#eeeeee")
