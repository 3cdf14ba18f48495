"""Each agent as a point against the frontier of throughput and inventory, on a line with a target."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flowline_agents.reporting.plots.styles import style_of
from flowline_agents.reporting.tables import simple_rules
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import LineResult, Metrics
from flowline_baselines.digits import short_count
from flowline_baselines.paper.frontier import frontier_to
from flowline_baselines.pictures.layout import OPTIMAL_COLOUR, add_legend, as_label, new_figure

_RESOLUTION = 3e-4  # finer corners cannot be seen


def plot_against_frontier(comparison: ComparisonResult, line: LineResult) -> Figure:
    """Plot each run's throughput and inventory against the frontier, near the line's target."""
    figure, (axes,) = new_figure(1, 6.4, 4.5)
    target, least = line.target or 0.0, -line.optimum.value
    corners = frontier_to(line.line, _RESOLUTION).corners
    frontier = np.array(sorted([(target, least), *((at.throughput, at.work_in_progress) for at in corners)]))
    legend = {"the least inventory": axes.plot(*frontier.T, color=OPTIMAL_COLOUR)[0]}
    legend["the target"] = axes.axvline(target, color="black", linestyle="--", linewidth=1)

    shown = []
    for label, policy, style in _marks(comparison, line):
        points = [(run.throughput or 0.0, run.work_in_progress or 0.0) for run in policy.by_seed]
        legend[label] = axes.plot(*np.transpose(points), linestyle="", **style)[0]
        shown += points

    (left, _), (right, top) = np.min(shown, axis=0), np.max(shown, axis=0)
    margin = 0.15 * (right - left) + 0.02 * target
    bottom = np.interp(left - margin, *frontier.T)
    axes.set_xlim(left - margin, right + margin)
    axes.set_ylim(bottom - 0.05 * (top - bottom), top + 0.12 * (top - bottom))
    axes.set(xlabel="throughput (jobs per unit time)", ylabel="mean inventory (jobs)")
    add_legend(figure, list(legend.values()), legend, loc="outside upper left", ncols=2, fontsize=9)
    return figure


def _marks(comparison: ComparisonResult, line: LineResult) -> Iterator[tuple[str, Metrics, dict[str, Any]]]:
    """Each rule and agent, with its label and how it is drawn."""
    yield "the optimum", line.optimum, {"marker": "*", "color": "black", "markersize": 13}
    for rule in simple_rules(line):
        yield rule.name, rule, {"marker": "s", "color": "black", "fillstyle": "none"}
    for agent in (*comparison.rivals_on(line), *line.agents):
        style, is_ours = style_of(comparison, agent), agent.is_published
        label = as_label(f"{agent.title}, {short_count(agent.steps)}" if is_ours else agent.title)
        yield (
            label,
            agent,
            {"marker": style.marker, "color": style.color, "fillstyle": "none" if is_ours else "full"},
        )
