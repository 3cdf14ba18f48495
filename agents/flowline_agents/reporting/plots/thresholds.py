"""The picture that a report opens with: where each agent releases, beside the optimum."""

import textwrap

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from flowline_agents.reporting.levels import legend_of, level_text, levels_by_policy
from flowline_agents.reporting.plots.styles import OPTIMAL_COLOUR, style_of
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import ConditionLevel, LineResult
from flowline_baselines import Score
from flowline_baselines.pictures.layout import add_legend, as_label, new_figure
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.visits import visits

_MOST_BARS = 21
_RARELY = 1e-5  # on a route, a load with a smaller share of a policy's steps is left blank


def shown_levels(line: LineResult) -> dict[str, list[ConditionLevel]]:
    """The plot's policies and conditions. The more agents there are, the fewer conditions fit."""
    return levels_by_policy(line, max(_MOST_BARS // (1 + len(line.agents)), 3))


def plot_thresholds(comparison: ComparisonResult, line: LineResult) -> Figure:
    """For each condition, a bar for the optimum and for each agent's median run, filled where it releases."""
    solution, policies, on_a_route = optimum(line.line), shown_levels(line), line.optimal_policy.on_a_route
    agents = [agent for agent in line.agents if agent.policy]
    scores = [Score.exact(solution, solution.policy.table)]
    scores += [comparison.typical_run(line.name, agent.name).table_score() for agent in agents]
    colours = [OPTIMAL_COLOUR, *(style_of(comparison, agent).color for agent in agents)]
    conditions = [level.condition for level in policies["optimal"]]
    shares = [_release_shares(score)[:, conditions].T for score in scores]
    loads = _loads_shown(shares, policies["optimal"], on_a_route)

    rows_of_group = len(policies) + 0.9  # the rest holds the condition's name
    filling = "darker where it releases more often" if on_a_route else "filled where the policy releases"
    notes = legend_of(policies.values())
    height = 1.2 + 0.155 * rows_of_group * len(conditions) + 0.2 * (len(notes) + len(policies) // 4)
    figure, (axes,) = new_figure(1, 6.4, height)
    for place, (rows, share, colour) in enumerate(zip(policies.values(), shares, colours, strict=True)):
        for group, row in enumerate(rows):
            top, cells = group * rows_of_group + place, np.tile(to_rgba(colour), (1, loads, 1))
            cells[0, :, 3] = share[group, :loads]
            axes.imshow(cells, extent=(0, loads, top + 0.9, top), aspect="auto", interpolation="nearest")
            axes.text(loads * 1.01, top + 0.5, level_text(row), va="center", fontsize=9, color=colour)
    for group, best in enumerate(policies["optimal"]):
        top = group * rows_of_group
        name = textwrap.shorten(line.conditions[best.condition], 64, placeholder="…")
        axes.text(0, top - 0.1, as_label(name), fontsize=9, fontweight="bold", in_layout=False)
        axes.vlines(best.level or 0, top, top + len(policies), color="black", linewidth=1.2, linestyle=":")
    axes.text(loads * 1.01, -0.1, "level", fontsize=9, fontweight="bold")
    axes.set(xlim=(0, loads), ylim=(len(conditions) * rows_of_group - 0.7, -1), yticks=[])
    axes.set_xlabel(
        "\n".join([f"{line.optimal_policy.unit}; a bar is {filling}", *notes]),
        fontsize=9,
    )
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    axes.spines["left"].set_visible(False)
    handles = [Patch(color=colour) for colour in colours]
    options = {"ncols": 3, "fontsize": 9, "title": as_label(line.name), "alignment": "left"}
    add_legend(figure, handles, map(as_label, policies), loc="outside upper left", **options)
    return figure


def _release_shares(score: Score) -> np.ndarray:
    """The share of its chances to start a job that a policy takes, shape (loads, conditions).

    A state that it never reaches gives it no chance. On a route many states have one load, and they are
    weighted by the policy's visits.
    """
    chain, table = score.solution.chain, score.table
    weights = ((chain.releasing(chain.at_random()) > 0) & ~chain.mid_job & score.reached).astype(float)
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


def _loads_shown(shares: list[np.ndarray], optimal: list[ConditionLevel], on_a_route: bool) -> int:
    """Past the last load at which any policy releases; on two stations, at most thrice the optimal level."""
    highest = max(each.level or 0 for each in optimal)
    last = max(int(np.flatnonzero(share.max(axis=0) > 0.02).max(initial=0)) for share in shares)
    reach = last if on_a_route else min(last, max(3 * highest, 8))
    return min(max(reach + 2, highest + 1), shares[0].shape[1])
