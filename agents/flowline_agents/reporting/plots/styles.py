"""The colours, marks, panels and axes that a report's plots share."""

import math
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flowline_agents.reporting.measures import in_line_measure, line_measure
from flowline_agents.reporting.tables import simple_rules
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.published import ENTRANTS
from flowline_agents.results.records import AgentResult, LineResult, OverallResult
from flowline_baselines.pictures.layout import AGENT_COLOURS, add_legend, as_label, new_figure

Legend = dict[str, Any]  # by label, what was drawn

FLOOR = 1e-5  # on a logarithmic axis, smaller gaps are drawn here
PUBLISHED_COLOUR = "#888888"
_GREY_MARKERS = "os*h^PXpdDv<>"  # of our published agents that are not rivals
# Each agent also has a dash and a marker, for a page in greyscale.
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (2.5, 1)))
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")


class Style(NamedTuple):
    """How one agent is drawn."""

    color: str
    linestyle: Any
    marker: str


def style_of(comparison: ComparisonResult, agent: AgentResult | OverallResult) -> Style:
    """The style of an agent, which is the same in every plot of a report.

    The comparison's agents and their published rivals each have a colour. Our other agents are grey.
    """
    rivals = [each for line in comparison.lines for each in comparison.rivals_on(line)]
    everyone: list[AgentResult | OverallResult] = [*comparison.overall, *rivals, *comparison.rivals_overall]
    coloured = list(dict.fromkeys((each.name, each.is_published) for each in everyone))
    if (agent.name, agent.is_published) not in coloured:
        return Style(PUBLISHED_COLOUR, "-", _GREY_MARKERS[ENTRANTS.index(agent.name)])
    number = coloured.index((agent.name, agent.is_published))
    budgets = sorted({each.steps for each in rivals if each.name == agent.name and each.steps < agent.steps})
    dash = number + (len(budgets) if agent.is_published else 0)  # one rival may stand at two budgets
    return Style(
        AGENT_COLOURS[number % len(AGENT_COLOURS)],
        _DASHES[dash % len(_DASHES)],
        _MARKERS[number % len(_MARKERS)],
    )


def panels_for_a_page(count: int, **options: Any) -> tuple[Figure, list[Axes]]:
    """Panels two abreast, in a figure whose text can still be read at a paper's width."""
    across = min(count, 2)
    tiers = math.ceil(count / across)
    figure, grid = new_figure(across, 6.4, 4.6 if count == 1 else 1.3 + 2.2 * tiers, tiers, **options)
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]


def with_legend(figure: Figure, legend: Legend, title: str) -> Figure:
    """The figure, with one legend below all its panels."""
    sizes = {"fontsize": 9, "title_fontsize": 9, "handlelength": 3.5}
    add_legend(
        figure, list(legend.values()), legend, loc="outside lower center", title=title, ncols=2, **sizes
    )
    return figure


def finish_gap_axes(axes: Axes, line: LineResult) -> Line2D:
    """Title a line's panel, scale its gaps logarithmically, and draw the simple rule, which is returned."""
    rule = in_line_measure(line, simple_rules(line)[0].gap)
    drawn = axes.axhline(rule, color="black", linewidth=1, zorder=1, linestyle="--")
    linear_below = 10.0 ** min(math.floor(math.log10(rule or 1.0)) - 1, -4)  # so that 0 can be shown
    axes.set_yscale("symlog", linthresh=linear_below, linscale=0.5)
    axes.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:,g}%")
    least, most = min(axes.dataLim.y0, rule), max(axes.dataLim.y1, rule, linear_below)
    axes.set_ylim(least / 4 if least > 4 * linear_below else -0.1 * linear_below, 3 * most)
    axes.set_ylabel(line_measure(line).title)
    axes.set_title(as_label(line.name), fontsize=10)
    return drawn


def gap_label(share: float, _: object = None) -> str:
    """A tick of a logarithmic axis of gaps."""
    return f"{'≤ ' if share <= FLOOR else ''}{100 * share:g}%"
