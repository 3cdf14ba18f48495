"""The one chart of all agents, published ones included: their gaps on a line, or their scores on several."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from flowline_agents.reports.horizons import horizon_measure
from flowline_agents.reports.measures import shared_measure
from flowline_agents.reports.published import steps_of
from flowline_agents.reports.styles import FLOOR, agent_colour, gap_label
from flowline_agents.reports.text_tables import published_overall, simple_rules
from flowline_agents.reports.wording import counted, short_count
from flowline_baselines.digits import score_text
from flowline_baselines.pictures import as_label, new_figure

Row = dict[str, Any]

_PUBLISHED = "#888888"
_MOST_LINES = 0.9  # a published agent is drawn only if it has run this share of the lines
_LEAST_SCORE = -1.0  # the axis of scores ends here


def plot_gaps(line: Row) -> Figure:
    """A row for each agent on one line, with its seeds, its median, and a perfect learner at its γ."""
    rules = simple_rules(line)
    rows = [*line["agents"], *line["published"]]
    measure = shared_measure(line, [*rows, *rules])
    figure, (axes,) = new_figure(1, 6.4, 1.1 + 0.42 * len(rows))
    labels, has_horizon = [], False
    for place, row in enumerate(rows):
        entered = place < len(line["agents"])
        colour = agent_colour(place) if entered else _PUBLISHED
        seeds = np.maximum(np.array([measure.of(run) for run in row["runs"]], dtype=float), FLOOR)
        axes.plot(seeds, [place] * len(seeds), "o", color=colour, markersize=4, alpha=0.4)
        _mark(axes, max(measure.of(row) or 0, FLOOR), place, colour, measure.cell(row))
        if entered and row["horizon"] and measure == horizon_measure(line):
            perfect, has_horizon = max(measure.of(row["horizon"]) or 0, FLOOR), True
            axes.plot(perfect, place, "o", color=colour, fillstyle="none", markersize=9)
        name = as_label(row["title"]) if entered else f"published {row['name']}"
        labels.append(f"{name}\n{short_count(steps_of(row) if entered else row['steps'])} steps")
    for rule in rules:
        _rule_line(axes, max(measure.of(rule) or 0, FLOOR), f"{rule['name']}, {measure.cell(rule)}")
    axes.set_xscale("log")
    low, high = axes.dataLim.intervalx
    axes.set_xlim(low / 3, high * 3)
    axes.xaxis.set_major_formatter(gap_label)
    axes.xaxis.set_minor_locator(NullLocator())
    ring = "\nA ring is a perfect learner at the agent's γ" * has_horizon
    _label(axes, labels, f"{measure.title}: less is better, and dots are seeds{ring}")
    return figure


def plot_scores(overall: list[Row], line_count: int) -> Figure:
    """A row for each agent, with its score over its lines and that score's interval."""
    comparable = (row for row in published_overall(overall) if row["lines_tried"] >= _MOST_LINES * line_count)
    rows = [*overall, *comparable]
    figure, (axes,) = new_figure(1, 6.4, 1.1 + 0.42 * len(rows))
    labels = []
    for place, row in enumerate(rows):
        colour = agent_colour(place) if place < len(overall) else _PUBLISHED
        if row["score_interval"]:
            axes.hlines(place, *np.maximum(row["score_interval"], _LEAST_SCORE), color=colour, linewidth=2)
        text = "≈" * (row["method"] != "exact") + score_text(row["score"])
        _mark(
            axes,
            max(row["score"], _LEAST_SCORE),
            place,
            colour,
            text,
            "<" if row["score"] < _LEAST_SCORE else "D",
        )
        fewer = f", {counted(row['lines_tried'], 'line')}" * (row["lines_tried"] < line_count)
        labels.append(
            f"{as_label(row['title'])}\n{short_count(row.get('steps_taken') or row['steps'])} steps{fewer}"
        )
    _rule_line(axes, 0, "simple rule")
    _rule_line(axes, 1, "optimum")
    axes.set_xlim(min(axes.dataLim.intervalx[0], 0) - 0.15, 1.15)
    _label(axes, labels, "score: more is better, and lines are 95% intervals")
    return figure


def _mark(axes: Axes, figure: float, place: int, colour: str, text: str, marker: str = "D") -> None:
    axes.plot(figure, place, marker, color=colour, markersize=7, zorder=4)
    axes.annotate(
        text,
        (figure, place),
        (0, 7),
        textcoords="offset points",
        ha="center",
        fontsize=9,
        bbox={"facecolor": "white", "linewidth": 0, "pad": 0.5},
    )


def _rule_line(axes: Axes, figure: float, name: str) -> None:
    axes.axvline(figure, color="black", linestyle="--", linewidth=1)
    axes.plot(figure, 0, alpha=0)  # so that the axis reaches it
    axes.text(figure, 1.01, name, transform=axes.get_xaxis_transform(), ha="center", va="bottom", fontsize=9)


def _label(axes: Axes, rows: list[str], meaning: str) -> None:
    axes.set_ylim(len(rows) - 0.5, -0.75)
    axes.set_xlabel(meaning, fontsize=9)
    axes.set_yticks(range(len(rows)), rows, fontsize=9)
    axes.tick_params(axis="x", labelsize=9)
    axes.grid(color="#eeeeee")
