"""The picture that a report opens with: where each agent releases, beside the optimum."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from flowline_agents.reports.results import Results
from flowline_agents.reports.styles import OPTIMAL_COLOUR, agent_colour
from flowline_agents.reports.thresholds import footnotes, level_text, levels_by_policy
from flowline_baselines.pictures import add_legend, as_label, new_figure
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.visits import visits
from flowline_gym import load_line
from flowline_gym.chain import Chain

_MOST_BARS = 21
_RARELY = 1e-5  # on a route, a load with a smaller share of a policy's steps is left blank


def shown_levels(line: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """The picture's policies and conditions. The more agents there are, the fewer conditions fit."""
    return levels_by_policy(line, max(_MOST_BARS // (1 + len(line["agents"])), 3))


def plot_thresholds(results: Results, line: dict[str, Any]) -> Figure:
    """For each condition, a bar for the optimum and for each agent's median run, filled where it releases."""
    solution, policies = optimum(load_line(line["line"])), shown_levels(line)
    names = [agent["name"] for agent in results.overall]
    agents = [agent for agent in line["agents"] if agent["policy"]]
    tables = [solution.policy.table]
    tables += [results.typical_run(line["name"], agent["name"]).stored_table() for agent in agents]
    colours = [OPTIMAL_COLOUR, *(agent_colour(names.index(agent["name"])) for agent in agents)]
    conditions = [row["condition"] for row in policies["optimal"]]
    shares = [_release_shares(solution.chain, table)[:, conditions].T for table in tables]
    loads = _loads_shown(shares, policies["optimal"], line["optimal_policy"]["on_a_route"])

    rows_of_group = len(policies) + 0.9  # the rest holds the condition's name
    on_a_route = line["optimal_policy"]["on_a_route"]
    filling = "darker where it releases more often" if on_a_route else "filled where the policy releases"
    notes = footnotes(policies)
    height = 1.2 + 0.155 * rows_of_group * len(conditions) + 0.2 * (len(notes) + len(policies) // 4)
    figure, (axes,) = new_figure(1, 6.4, height)
    for place, (rows, share, colour) in enumerate(zip(policies.values(), shares, colours, strict=True)):
        for group, row in enumerate(rows):
            top, cells = group * rows_of_group + place, np.tile(to_rgba(colour), (1, loads, 1))
            cells[0, :, 3] = share[group, :loads]
            axes.imshow(cells, extent=(0, loads, top + 0.9, top), aspect="auto", interpolation="nearest")
            axes.text(loads * 1.01, top + 0.5, level_text(row), va="center", fontsize=9, color=colour)
    for group, row in enumerate(policies["optimal"]):
        top = group * rows_of_group
        name = textwrap.shorten(line["conditions"][row["condition"]], 64, placeholder="…")
        axes.text(0, top - 0.1, as_label(name), fontsize=9, fontweight="bold", in_layout=False)
        axes.vlines(row["level"], top, top + len(policies), color="black", linewidth=1.2, linestyle=":")
    axes.text(loads * 1.01, -0.1, "level", fontsize=9, fontweight="bold")
    axes.set(xlim=(0, loads), ylim=(len(conditions) * rows_of_group - 0.7, -1), yticks=[])
    axes.set_xlabel(
        "\n".join([f"{line['optimal_policy']['unit']}; a bar is {filling}", *notes]),
        fontsize=9,
    )
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    axes.spines["left"].set_visible(False)
    handles = [Patch(color=colour) for colour in colours]
    add_legend(figure, handles, map(as_label, policies), loc="outside upper left", ncols=3, fontsize=9)
    return figure


def _release_shares(chain: Chain, table: np.ndarray) -> np.ndarray:
    """The share of its chances to start a job that a policy takes, shape (loads, conditions).

    On a route many states have one load, and they are weighted by the policy's visits.
    """
    weights = ((chain.releasing(chain.at_random()) > 0) & ~chain.mid_job).astype(float)
    if chain.layout.workload is not None:
        weights *= visits(chain, table)
    shape = int(chain.load[-1]) + 1, chain.shape[1]
    cells = chain.load * shape[1] + np.arange(chain.size) % shape[1]
    chances, taken = (
        np.bincount(cells, each, shape[0] * shape[1]) for each in (weights, weights * chain.releasing(table))
    )
    return (
        np.divide(taken, chances, out=np.zeros(len(taken)), where=chances > _RARELY).clip(0, 1).reshape(shape)
    )


def _loads_shown(shares: list[np.ndarray], optimal: list[dict[str, Any]], on_a_route: bool) -> int:
    """Past the last load at which any policy releases; on two stations, at most thrice the optimal level."""
    highest = max(row["level"] for row in optimal)
    last = max(int(np.flatnonzero(share.max(axis=0) > 0.02).max(initial=0)) for share in shares)
    reach = last if on_a_route else min(last, max(3 * highest, 8))
    return min(max(reach + 2, highest + 1), shares[0].shape[1])
