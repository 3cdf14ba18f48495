"""The picture of the ladder: on each line, the distance from the optimum against the steps taken."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from flowline_agents.reports.reference_scores import rule_row
from flowline_agents.reports.styles import FLOOR, OUR_STYLES, gap_label
from flowline_agents.reports.wording import short_count
from flowline_agents.runs.lines import LADDER, Rung
from flowline_baselines.pictures import COLOURS, add_legend, as_label, new_figure

_COLUMNS = 6


class Panel(NamedTuple):
    """One line of the ladder. Rows are an agent's at one budget, each with its `runs`."""

    line: str
    rung: Rung
    mark: float  # of the rule to beat, by the rung's measure
    published: list[dict[str, Any]]
    entrants: list[dict[str, Any]]


def ladder_panels(lines: list[dict[str, Any]]) -> list[Panel]:
    """The panels of those of a comparison's lines that are on the ladder."""
    panels = []
    for rung in LADDER.values():
        for line in (each for each in lines if each["name"] in rung.lines):
            published, entrants = (
                [each for each in line[key] if each["information"] == rung.information]
                for key in ("published_curve", "agents")
            )
            if published and rung.information in line["scales"]:
                panels.append(
                    Panel(
                        line["name"],
                        rung,
                        rule_row(line, rung.information)[rung.measure],
                        published,
                        entrants,
                    )
                )
    return panels


def plot_ladder(panels: list[Panel]) -> Figure:
    """A panel for each line. Every seed is a faint mark, and medians are joined."""
    columns = min(len(panels), _COLUMNS)
    tiers = math.ceil(len(panels) / columns)
    figure, grid = new_figure(
        columns, max(0.8 + 2.05 * columns, 9), 1.1 + 2.3 * tiers, tiers, sharex=True, sharey="row"
    )
    names = list(dict.fromkeys(row["name"] for panel in panels for row in panel.entrants))
    legend: dict[str, Any] = {}
    for axes, panel in zip(grid, panels, strict=False):
        for name in dict.fromkeys(row["name"] for row in panel.published if row["track"] != "simulator"):
            rows = [row for row in panel.published if row["name"] == name]
            label = f"{'published ' * bool(names)}{name}"
            legend[label] = _draw(axes, rows, panel.rung.measure, OUR_STYLES[name])
        for row in panel.entrants:
            style = {"color": COLOURS[(2, 3, 6, 7)[names.index(row["name"]) % 4]], "marker": "D", "zorder": 4}
            legend[as_label(f"{row['shown_name']} ({row['track']})")] = _draw(
                axes, [row], panel.rung.measure, style
            )
        legend["the simple rule"] = axes.axhline(panel.mark, color="black", linestyle="--", linewidth=1)
        _label(axes, panel)
    for unused in grid[len(panels) :]:
        unused.remove()
    figure.supylabel("distance from the optimum", fontsize=10)
    add_legend(figure, list(legend.values()), legend, loc="outside lower center", ncols=4, fontsize=9)
    return figure


def _draw(axes: Axes, rows: list[dict[str, Any]], measure: str, style: dict[str, Any]) -> Any:
    def steps(row: dict[str, Any], budget: int) -> int:
        return max(budget if row.get("steps_taken") is None else row["steps_taken"], 1)

    def shares(rows: list[dict[str, Any]]) -> np.ndarray:
        return np.maximum(np.array([row[measure] for row in rows], dtype=float), FLOOR)  # None is left out

    for row in rows:
        seeds = [steps(run, row["steps"]) for run in row["runs"]]
        axes.plot(seeds, shares(row["runs"]), **style, linestyle="", markersize=3, alpha=0.4)
    return axes.plot([steps(row, row["steps"]) for row in rows], shares(rows), **style, markersize=5)[0]


def _label(axes: Axes, panel: Panel) -> None:
    measure = panel.rung.measure.replace("_", " ")
    axes.set_title(panel.line + ("" if measure == "gap" else f"\n({measure})"), fontsize=9)
    axes.set(xscale="log", yscale="log")
    axes.set_xlabel("steps", fontsize=8)
    axes.xaxis.set_major_formatter(lambda steps, _: short_count(steps))
    axes.yaxis.set_major_formatter(gap_label)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(NullLocator())
    axes.tick_params(labelsize=8, labelbottom=True)
    axes.grid(color="#eeeeee")
