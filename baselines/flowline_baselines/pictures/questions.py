"""Plots of the answers to the paper's questions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from flowline_baselines.digits import outwards, percent
from flowline_baselines.paper.frontier import Frontier, Operating
from flowline_baselines.paper.questions import InformationValue, PhaseLevels, Sweep
from flowline_baselines.pictures.layout import COLOURS, add_legend, as_label, conditions_shown, new_figure


def plot_information(result: InformationValue) -> Figure:
    """Draw what each kind of information is worth, and the levels that it leads to.

    Args:
        result: from `value_of_information`.

    Returns:
        A Matplotlib figure.
    """
    rows = conditions_shown(result.optimal.levels)
    policies = result.titled()
    figure, (left, right) = new_figure(2, 11, max(3.2, 1.2 + 0.25 * len(rows)))
    bars = left.barh(
        list(policies), [policy.gap for policy in policies.values()], color=COLOURS[: len(policies)]
    )
    left.bar_label(bars, [percent(policy.gap) for policy in policies.values()], padding=3)
    left.xaxis.set_major_locator(MaxNLocator(4))
    left.xaxis.set_major_formatter(PercentFormatter(1))
    left.set(xlabel="gap to the optimum", xlim=(0, 1.3 * result.static.gap or 0.01))
    for (name, policy), colour, marker in zip(policies.items(), COLOURS, "osx+", strict=False):
        if policy is result.memory:  # its levels change with the time down: see `plot_down_levels`
            continue
        levels = [policy.levels[j] or 0 for j in rows]
        right.plot(
            levels,
            range(len(rows)),
            marker,
            color=colour,
            label=name,
            fillstyle="none" if marker == "s" else "full",
            markersize=9 if marker == "s" else 6,
        )
    right.set_yticks(range(len(rows)), [as_label(result.conditions[j]) for j in rows])
    right.set(xlabel="release level")
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.grid(axis="y", color="#eeeeee")
    left.invert_yaxis()
    right.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _plot_levels(axes: Axes, x: Sequence[float], rows: Sequence[tuple[Sequence[str], Sequence[Any]]]) -> None:
    """A line for each condition, given (labels, levels) at each x. Conditions may come and go."""
    by_label = [dict(zip(labels, levels, strict=True)) for labels, levels in rows]
    labels, levels = max(rows, key=lambda row: len(row[0]))
    names = [labels[j] for j in conditions_shown(levels)]
    lines = [
        axes.plot(
            x,
            np.array([each.get(name) for each in by_label], dtype=float),
            color=COLOURS[number % 8],
            marker="osv"[number // 8],
            markersize=4,
        )[0]
        for number, name in enumerate(names)
    ]
    add_legend(
        axes,
        lines,
        map(as_label, names),
        fontsize="small",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + len(names) // 17,
    )


def plot_sweep(result: Sweep) -> Figure:
    """Draw the value of information and the optimal levels, against the swept field.

    Args:
        result: from `sweep`.

    Returns:
        A Matplotlib figure.
    """
    figure, (left, right) = new_figure(2, 12, 4, sharex=True)
    x = sorted(result.values)
    results = [result.results[index] for index in np.argsort(result.values)]
    left.plot(x, [each.static.gap for each in results], "o-", color=COLOURS[2], label="simple rule")
    left.plot(x, [each.status.gap for each in results], "s-", color=COLOURS[1], label="simple rule (status)")
    left.yaxis.set_major_formatter(PercentFormatter(1))
    left.set(xlabel=as_label(result.field), ylabel="gap to the optimum")
    left.legend(frameon=False)
    _plot_levels(right, x, [(each.conditions, each.optimal.levels) for each in results])
    right.set(xlabel=as_label(result.field), ylabel="optimal level")
    right.yaxis.set_major_locator(MaxNLocator(integer=True))
    if 0 < 20 * x[0] <= x[-1]:
        left.set_xscale("log")
    return figure


def plot_deterministic(rows: Sequence[PhaseLevels]) -> Figure:
    """Draw the optimal value and levels as the phases grow.

    Args:
        rows: from `deterministic_limit`.

    Returns:
        A Matplotlib figure.
    """
    figure, (left, right) = new_figure(2, 11, 4, sharex=True)
    phases = [row.phases for row in rows]
    left.plot(phases, [row.value for row in rows], "o-", color=COLOURS[0])
    left.set(xlabel="phases", ylabel="optimal value", xscale="log")
    _plot_levels(right, phases, [(row.conditions, row.levels_in_jobs) for row in rows])
    right.set(xlabel="phases", ylabel="optimal level (jobs)")
    left.set_xticks(phases, map(str, phases))
    left.xaxis.set_minor_locator(NullLocator())
    return figure


def plot_frontier(frontier: Frontier, target: Operating | None = None) -> Figure:
    """Draw the least inventory against throughput, with the capacity.

    Args:
        frontier: from `efficient_frontier`.
        target: a point to mark, from `least_inventory`.

    Returns:
        A Matplotlib figure.
    """
    figure, (axes,) = new_figure(1, 6.5, 4)
    points = [(corner.throughput, corner.work_in_progress) for corner in frontier.corners]
    label = "efficient frontier"
    if frontier.tolerance is not None:
        label += f", to within {percent(outwards([0, frontier.tolerance], 2)[1])}"
    axes.plot(*zip(*points, strict=True), ".-", color=COLOURS[0], label=label)
    axes.axvline(
        frontier.capacity, color="#999999", linestyle="--", label=f"capacity {frontier.capacity:.4g}"
    )
    if target:
        axes.plot(
            target.throughput, target.work_in_progress, "*", color=COLOURS[1], markersize=14, label="target"
        )
    axes.set(xlabel="throughput (jobs per unit time)", ylabel="mean work in progress")
    axes.legend(frameon=False, loc="upper left")
    return figure
