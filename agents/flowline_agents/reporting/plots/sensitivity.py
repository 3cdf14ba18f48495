"""A sensitivity study: the gap against the one setting in which some agents differ."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from flowline_agents.reporting.measures import line_measure
from flowline_agents.reporting.plots.styles import (
    Legend,
    finish_gap_axes,
    panels_for_a_page,
    style_of,
    with_legend,
)
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.settings import studies
from flowline_baselines.pictures.layout import as_label

_MOST_TICKS = 7


def plot_sensitivity(comparison: ComparisonResult, setting: str) -> Figure:
    """Plot the gap against one setting, with a panel for each line on which agents differ only in it."""
    found = [(line, groups) for line in comparison.lines if (groups := studies(line.agents).get(setting))]
    figure, panels = panels_for_a_page(len(found))
    legend: Legend = {}
    for axes, (line, groups) in zip(panels, found, strict=True):
        measure = line_measure(line)
        for group in groups:
            values, medians = [agent.settings[setting] for agent in group], list(map(measure.of, group))
            axes.plot(values, medians, color="#bbbbbb", zorder=1)  # type: ignore[arg-type]
            for agent, value, median in zip(group, values, medians, strict=True):
                colour, _, marker = style_of(comparison, agent)
                seeds = [measure.of(run) or 0.0 for run in agent.runs]
                axes.plot([value] * len(seeds), seeds, ".", color=colour, alpha=0.5)
                (legend[as_label(agent.title)],) = axes.plot(value, median or 0.0, marker, color=colour)
        ticks = sorted({agent.settings[setting] for group in groups for agent in group})
        if ticks[0] > 0 and ticks[-1] >= 10 * ticks[0]:
            axes.set_xscale("log")
        if len(ticks) <= _MOST_TICKS:
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel(as_label(setting))
        rule = finish_gap_axes(axes, line)
    return with_legend(
        figure, legend | {"the simple rule": rule}, "A mark is the median, and a dot is a seed."
    )
