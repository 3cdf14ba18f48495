"""Plots against the steps taken. A line is an agent's median over its seeds, in a band of their range."""

import math
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flowline_agents.reporting.measures import in_line_measure
from flowline_agents.reporting.plots.styles import (
    Legend,
    finish_gap_axes,
    panels_for_a_page,
    style_of,
    with_legend,
)
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, LineResult
from flowline_agents.runs.curve import Checkpoint
from flowline_baselines.digits import short_count
from flowline_baselines.pictures.layout import as_label

Reading = Callable[[Checkpoint], float | None]

_GUIDE: dict[str, Any] = {"color": "black", "linewidth": 1, "zorder": 1}
_MOST_CONDITIONS = 6
_BANDS = "A line is the median over seeds, and its band is their range."


def has_curve_of(line: LineResult, field: str) -> bool:
    """Whether some run of the line's agents has this field of `Checkpoint` at several points."""
    return any(
        getattr(point, field) is not None
        for each in line.agents
        for run in each.runs
        for point in run.checkpoints[1:]
    )


def plot_gap_curves(comparison: ComparisonResult, lines: list[LineResult]) -> Figure:
    """A panel for each line, with the gap of each agent and of the published PPO and DQN."""
    figure, panels = panels_for_a_page(len(lines))
    legend: Legend = {}
    for axes, line in zip(panels, lines, strict=True):
        legend |= _draw_gaps(axes, comparison, line)
        rule = finish_gap_axes(axes, line)
    legend["the simple rule"] = rule
    return with_legend(figure, legend, _BANDS)


def plot_level_curves(comparison: ComparisonResult, line: LineResult) -> Figure:
    """A panel for each of the most visited conditions, with each agent's level beside the optimal one."""
    optimal = sorted(line.optimal_policy.levels[:_MOST_CONDITIONS], key=lambda level: level.condition)
    figure, panels = panels_for_a_page(len(optimal), sharey=True)
    legend: Legend = {}
    top = max(2.5 * max(each.level or 0 for each in optimal), 8)  # early levels may be at the buffer's end
    for axes, best in zip(panels, optimal, strict=True):

        def level(point: Checkpoint, condition: int = best.condition) -> float | None:
            return point.levels[condition] if point.levels else None

        legend |= _draw_agents(axes, comparison, line.agents, level)
        legend["the optimal level"] = axes.axhline(best.level or 0, **_GUIDE)
        axes.set_title(
            as_label(textwrap.shorten(line.conditions[best.condition], 40, placeholder="…")), fontsize=10
        )
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    panels[0].set_ylim(-0.04 * top, min(max(axes.dataLim.y1 for axes in panels) + 1, top))
    figure.supylabel(f"level, in {line.optimal_policy.unit}", fontsize=10)
    return with_legend(figure, legend, _BANDS)


def plot_target_curves(comparison: ComparisonResult, line: LineResult) -> Figure:
    """Plot inventory and throughput against the steps, beside the least inventory and the target."""
    figure, (of_inventory, of_throughput) = panels_for_a_page(2)
    agents, least, target = [*line.agents, *comparison.rivals_on(line)], -line.optimum.value, line.target or 0
    legend = _draw_agents(of_inventory, comparison, agents, lambda point: point.work_in_progress)
    _draw_agents(of_throughput, comparison, agents, lambda point: point.throughput)
    legend["the least inventory that meets the target"] = of_inventory.axhline(least, **_GUIDE)
    legend["the target"] = of_throughput.axhline(target, **_GUIDE, linestyle="--")
    of_inventory.set(ylabel="mean inventory (jobs)", ylim=(0, None))
    of_throughput.set_ylabel("throughput")
    figure.suptitle(as_label(line.name), fontsize=10)
    return with_legend(figure, legend, _BANDS)


def seed_spread(agent: AgentResult, reading: Reading) -> np.ndarray | None:
    """Steps, and the least, median and greatest reading over seeds, shape (4, points); None without readings.

    Seeds may have checkpoints at different steps. They are interpolated over the range that all cover.
    """
    curves = [
        np.array([(point.steps, reading(point)) for point in run.checkpoints if reading(point) is not None]).T
        for run in agent.runs
    ]
    if not all(curve.size for curve in curves):
        return None
    first, last = max(curve[0, 0] for curve in curves), min(curve[0, -1] for curve in curves)
    steps = np.unique(np.concatenate([curve[0] for curve in curves]))
    steps = steps[(first <= steps) & (steps <= last)] if first <= last else steps[-1:]
    return np.vstack(
        [steps, np.quantile([np.interp(steps, *curve) for curve in curves], [0, 0.5, 1], axis=0)]
    )


def _draw_gaps(axes: Axes, comparison: ComparisonResult, line: LineResult) -> Legend:
    agents = [*line.agents, *comparison.rivals_on(line)]
    return _draw_agents(axes, comparison, agents, lambda point: in_line_measure(line, point.gap))


def _draw_agents(
    axes: Axes, comparison: ComparisonResult, agents: list[AgentResult], reading: Reading
) -> Legend:
    legend = {}
    for agent in agents:
        if (spread := seed_spread(agent, reading)) is None:
            continue
        steps, least, middle, most = spread
        style, weight = style_of(comparison, agent), 0.6 if agent.is_published else 1
        if len(steps) > 1:
            axes.fill_between(steps, least, most, color=style.color, alpha=0.18 * weight, linewidth=0)
        else:
            axes.vlines(steps, least, most, color=style.color, alpha=0.5)
        notes = {
            short_count(agent.steps): agent.is_published,
            "simulator": agent.track == "simulator",
            "estimated": agent.is_estimate,
        }
        label = as_label(agent.title_with(*(note for note, applies in notes.items() if applies)))
        every = math.ceil(len(steps) / 6)
        (legend[label],) = axes.plot(
            steps,
            middle,
            **style._asdict(),
            linewidth=1.8 * weight,
            markersize=5,
            zorder=2 + weight,
            markevery=((len(steps) - 1) % every, every),
            fillstyle="none" if agent.is_published else "full",
        )
    budgets = [agent.budget for agent in agents] or [1]
    axes.set_xscale("log" if max(budgets) > 3 * min(budgets) else "linear")
    axes.xaxis.set_major_formatter(lambda steps, _: short_count(steps))
    axes.set_xlabel("env steps")
    return legend
