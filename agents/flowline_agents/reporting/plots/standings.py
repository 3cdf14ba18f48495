"""The one chart of all agents, published ones included: their gaps on a line, or their scores on several."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from flowline_agents.reporting.measures import horizon_measure, line_measure
from flowline_agents.reporting.plots.styles import FLOOR, gap_label, style_of
from flowline_agents.reporting.tables import score_cell, simple_rules
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import LineResult
from flowline_baselines.digits import score_text, short_count
from flowline_baselines.pictures.layout import as_label, new_figure
from flowline_gym.wording import counted

_MOST_LINES = 0.9  # a published agent is drawn only if it has run this share of the lines


def plot_gaps(comparison: ComparisonResult, line: LineResult) -> Figure:
    """Plot a row for each agent on one line, with its seeds, its median, and a perfect learner at its γ."""
    rules, agents = simple_rules(line), [*line.agents, *line.published]
    measure = line_measure(line)
    figure, (axes,) = new_figure(1, 6.4, 1.1 + 0.42 * len(agents))
    labels, has_horizon = [], False
    for place, agent in enumerate(agents):
        colour = style_of(comparison, agent).color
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
    ring = "\nA ring is a perfect learner at the agent's γ" if has_horizon else ""
    _label(axes, labels, f"{measure.title}: less is better, and dots are seeds{ring}")
    return figure


def plot_scores(comparison: ComparisonResult) -> Figure:
    """Plot a row for each agent, with its score over its lines and that score's interval."""
    lines = len(comparison.lines)
    comparable = (each for each in comparison.published_overall if each.lines_tried >= _MOST_LINES * lines)
    agents = [*comparison.overall, *comparable]
    figure, (axes,) = new_figure(1, 6.4, 1.1 + 0.42 * len(agents))
    labels = []
    for place, agent in enumerate(agents):
        colour = style_of(comparison, agent).color
        if agent.score_interval:
            axes.hlines(place, *agent.score_interval, color=colour, linewidth=2)
        _mark(axes, agent.score, place, colour, score_cell(agent))
        if agent.score_without_it is not None:
            _mark(axes, agent.score_without_it, place, colour, score_text(agent.score_without_it), "none")
        fewer = f", {counted(agent.lines_tried, 'line')}" if agent.lines_tried < lines else ""
        labels.append(f"{as_label(agent.title)}\n{short_count(agent.budget)} steps{fewer}")
    _rule_line(axes, 0, "simple rule")
    _rule_line(axes, 1, "optimum")
    meaning, least = "score: more is better, and lines are 95% intervals", min(axes.dataLim.x0, 0)
    if least < -1:  # the part from the rule to the optimum keeps a fair share of the width
        decades = math.ceil(math.log10(-least))
        axes.set_xscale("symlog", linthresh=1, linscale=max(decades / 2, 1))
        far = [10**power for power in range(0, decades + 1, math.ceil(decades / 3))]
        axes.set_xticks(
            [1, 0, *(-each for each in far)], ["1", "0", *(f"−{short_count(each)}" for each in far)]
        )
        meaning += "\nBelow −1 the scale is logarithmic"
    axes.set_xlim(3 * least if least < -1 else least - 0.15, 1.4 if least < -1 else 1.15)
    if deciding := list(dict.fromkeys(agent.deciding_line for agent in agents if agent.deciding_line)):
        meaning += (
            f"\nA hollow mark leaves out {as_label(deciding[0]) if len(deciding) == 1 else 'the worst line'}"
        )
    _label(axes, labels, meaning)
    return figure


def _mark(axes: Axes, at: float, place: int, colour: str, text: str, fill: str = "full") -> None:
    axes.plot(at, place, "D", fillstyle=fill, color=colour, markersize=7, zorder=4)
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
