"""Each agent as a point against the frontier of throughput and inventory, on a line with a target."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flowline_agents.reports.styles import OPTIMAL_COLOUR, agent_colour
from flowline_agents.reports.targets import Row
from flowline_agents.reports.text_tables import simple_rules
from flowline_agents.reports.wording import short_count
from flowline_baselines.paper.frontier import frontier_to
from flowline_baselines.pictures import add_legend, as_label, new_figure
from flowline_gym import load_line

_RESOLUTION = 3e-4  # finer corners cannot be seen


def plot_against_frontier(line: dict[str, Any], names: list[str]) -> Figure:
    """A mark for each run, near the target. `names` are the comparison's agents, which fix the colours."""
    figure, (axes,) = new_figure(1, 6.4, 4.2)
    target, least = line["line"]["min_throughput"], -line["baselines"][0]["value"]
    corners = frontier_to(load_line(line["line"]), _RESOLUTION).corners
    frontier = np.array(sorted([(target, least), *((at.throughput, at.work_in_progress) for at in corners)]))
    legend = {"the least inventory": axes.plot(*frontier.T, color=OPTIMAL_COLOUR)[0]}
    legend["the target"] = axes.axvline(target, color="black", linestyle="--", linewidth=1)

    shown = []
    for label, runs, style in _marks(line, names):
        points = [(run["throughput"], run["work_in_progress"]) for run in runs]
        legend[label] = axes.plot(*np.transpose(points), linestyle="", **style)[0]
        shown += points

    (left, _), (right, top) = np.min(shown, axis=0), np.max(shown, axis=0)
    margin = 0.15 * (right - left) + 0.02 * target
    bottom = np.interp(left - margin, *frontier.T)
    axes.set_xlim(left - margin, right + margin)
    axes.set_ylim(bottom - 0.05 * (top - bottom), top + 0.12 * (top - bottom))
    axes.set(xlabel="throughput (jobs per unit time)", ylabel="mean inventory (jobs)")
    add_legend(figure, list(legend.values()), legend, loc="outside upper left", ncols=3, fontsize=9)
    return figure


def _marks(line: Row, names: list[str]) -> Iterator[tuple[str, list[Row], dict[str, Any]]]:
    """For each policy or agent: its label, its runs, and how they are drawn."""
    yield "the optimum", line["baselines"][:1], {"marker": "*", "color": "black", "markersize": 13}
    for rule in simple_rules(line):
        yield rule["name"], [rule], {"marker": "s", "color": "black", "fillstyle": "none"}
    for row in line["published"]:
        label = f"published {row['name']}, {short_count(row['steps'])}"
        yield label, row["runs"], {"marker": ".", "color": "#999999"}
    for agent in line["agents"]:
        colour = agent_colour(names.index(agent["name"]))
        yield as_label(agent["title"]), agent["runs"], {"marker": "D", "color": colour}
