"""Plots against the steps taken. A line is an agent's median over its seeds, in a band of their range."""

import math
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flowline_agents.reporting.measures import plain_gap
from flowline_agents.reporting.plots.styles import style_of
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, LineResult
from flowline_agents.runs.curve import Checkpoint
from flowline_baselines.digits import short_count
from flowline_baselines.pictures.layout import add_legend, as_label, new_figure

Legend = dict[str, Any]  # by label, what was drawn
Reading = Callable[[Checkpoint], float | None]

_GUIDE: dict[str, Any] = {"color": "black", "linewidth": 1, "zorder": 1}
_MOST_CONDITIONS = 8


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
    figure, panels = _panels(len(lines), 3)
    legend: Legend = {}
    for axes, line in zip(panels, lines, strict=True):
        legend |= _draw_gaps(axes, comparison, line)
        axes.set_title(as_label(line.name), fontsize=10)
    legend["the simple rule"] = legend.pop("the simple rule")  # so that it comes last
    return _with_legend(figure, legend)


def plot_level_curves(comparison: ComparisonResult, line: LineResult) -> Figure:
    """A panel for each of the most visited conditions, with each agent's level beside the optimal one."""
    optimal = sorted(line.optimal_policy.levels[:_MOST_CONDITIONS], key=lambda level: level.condition)
    figure, panels = _panels(len(optimal), 2 if len(optimal) <= 4 else 4, sharey=True)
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
    return _with_legend(figure, legend)


def plot_target_curves(comparison: ComparisonResult, line: LineResult) -> Figure:
    """Inventory beside the least that meets the target, and throughput beside the target."""
    figure, (of_inventory, of_throughput) = _panels(2, 2)
    agents, least, target = [*line.agents, *comparison.rivals_on(line)], -line.optimum.value, line.target or 0
    legend = _draw_agents(of_inventory, comparison, agents, lambda point: point.work_in_progress)
    _draw_agents(of_throughput, comparison, agents, lambda point: point.throughput)
    legend["the least inventory that meets the target"] = of_inventory.axhline(least, **_GUIDE)
    legend["the target"] = of_throughput.axhline(target, **_GUIDE, linestyle="--")
    of_inventory.set(ylabel="mean inventory (jobs)", ylim=(0, None))
    of_throughput.set_ylabel("throughput")
    figure.suptitle(as_label(line.name), fontsize=10)
    return _with_legend(figure, legend)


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
    """If all agents have one hidden information mode, whose optimum is known, this is the attainable gap."""
    hidden = next((each for each in line.hidden if each.optimum and line.modes == [each.information]), None)
    best = hidden.optimum if hidden and hidden.optimum else line.optimum
    rescale = abs(line.optimum.value / best.value) if best.value else 1 / plain_gap(line).unit

    def shown(gap: float) -> float:
        return max(gap - best.gap, 0) * rescale

    agents = [*line.agents, *comparison.rivals_on(line)]
    legend = _draw_agents(axes, comparison, agents, lambda point: shown(point.gap))
    rule = shown(line.simple_rule(hidden.information if hidden else "full").gap)
    legend["the simple rule"] = axes.axhline(rule, **_GUIDE, linestyle="--")
    linear_below = 10 ** min(np.floor(np.log10(rule or 1.0)) - 1, -4)  # so that 0 can be shown
    axes.set_yscale("symlog", linthresh=linear_below, linscale=0.5)
    axes.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:g}%")
    least, most = min(axes.dataLim.y0, rule), max(axes.dataLim.y1, rule, linear_below)
    axes.set_ylim(least / 3 if least > 3 * linear_below else -0.1 * linear_below, 2 * most)
    axes.set_ylabel("attainable gap" if hidden else plain_gap(line).title)
    return legend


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
        notes = [short_count(agent.steps)] * agent.is_published + ["simulator"] * (agent.track == "simulator")
        label = as_label(agent.title_with(*notes, *["estimated"] * agent.is_estimate))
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


def _panels(count: int, most_across: int, **options: Any) -> tuple[Figure, list[Axes]]:
    across = min(count, most_across)
    tiers = math.ceil(count / across)
    size = (6.4, 4.6) if count == 1 else (0.6 + 3.3 * across, 1.1 + 2.5 * tiers)
    figure, grid = new_figure(across, *size, tiers, **options)
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]


def _with_legend(figure: Figure, legend: Legend) -> Figure:
    title = "A line is the median over seeds, and its band is their range."
    options = {
        "ncols": 2 if figure.get_figwidth() < 8 else 4,
        "fontsize": 9,
        "title_fontsize": 9,
        "handlelength": 3.5,
    }
    add_legend(figure, list(legend.values()), legend, loc="outside lower center", title=title, **options)
    return figure
