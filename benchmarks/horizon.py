"""The picture of the gap against the horizon, for a perfect learner and for the runs of horizon.toml."""

from statistics import median
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from flowline_agents.reporting.plots.styles import gap_label
from flowline_baselines import best_for_discount
from flowline_baselines.digits import short_count
from flowline_baselines.pictures.layout import COLOURS, add_legend, new_figure
from flowline_gym import load_line

LINES = ("mini-fab", "two-layers")
_SHORTEST, _LONGEST = 25, 2000  # horizons, in steps
_LEAST_GAP = 1e-4  # the foot of the axis, which the perfect learner's curve runs through


def horizon_runs(published: dict[str, Any], line: str) -> list[dict[str, Any]]:
    """The published runs of horizon.toml on one line."""
    return [run for run in published["runs"] if run["line"] == line and run["name"].startswith("horizon-")]


def plot_horizons(published: dict[str, Any]) -> Figure:
    """A panel for each line. Every seed is a faint dot, and medians are joined."""
    figure, panels = new_figure(len(LINES), 9, 4, sharey=True)
    legend: dict[str, Any] = {}
    for axes, line in zip(panels, LINES, strict=True):
        legend["a perfect learner"] = _draw_perfect_learner(axes, line)
        runs = horizon_runs(published, line)
        for number, steps in enumerate(sorted({run["steps"] for run in runs})):
            at_budget = [run for run in runs if run["steps"] == steps]
            legend[f"PPO, {short_count(steps)} steps"] = _draw_runs(axes, at_budget, COLOURS[1 - number])
        rule_gap = published["lines"][line]["mark"]["gap"]
        legend["the simple rule"] = axes.axhline(rule_gap, color="black", linestyle="--", linewidth=1)
        _label(axes, line)
    panels[0].set_ylabel("gap to the optimum")
    add_legend(figure, list(legend.values()), legend, loc="outside lower center", ncols=4)
    return figure


def _draw_perfect_learner(axes: Axes, line: str) -> Any:
    own_horizon = 1 / (load_line(line).one_minus_gamma or 1 / _LONGEST)
    horizons = np.geomspace(_SHORTEST, own_horizon, 25)
    gaps = [best_for_discount(line, 1 - 1 / horizon).gap for horizon in horizons]
    return axes.plot(horizons, np.maximum(gaps, _LEAST_GAP / 10), color=COLOURS[2], linewidth=2)[0]


def _draw_runs(axes: Axes, runs: list[dict[str, Any]], colour: str) -> Any:
    gaps: dict[float, dict[int, float]] = {}  # by horizon and seed; the line's own γ caps the longest ones
    for run in runs:
        gaps.setdefault(1 / (1 - run["gamma"]), {})[run["seed"]] = run["gap"]
    horizons = sorted(gaps)
    for horizon in horizons:
        by_seed = list(gaps[horizon].values())
        axes.plot([horizon] * len(by_seed), by_seed, "o", color=colour, markersize=3, alpha=0.4)
    return axes.plot(horizons, [median(gaps[each].values()) for each in horizons], "o-", color=colour)[0]


def _label(axes: Axes, line: str) -> None:
    axes.set(title=line, xscale="log", yscale="log", xlabel="horizon, 1 / (1 − γ), in steps")
    axes.set_ylim(_LEAST_GAP, 1)
    ticks = [tick for tick in (25, 50, 100, 200, 500, 1000, 2000) if tick <= axes.get_xlim()[1]]
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.yaxis.set_major_formatter(gap_label)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(NullLocator())
    axes.grid(color="#eeeeee")
