"""Plots of what a policy does: where it releases, and in which order it serves."""

import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from flowline_baselines.levels import starts
from flowline_baselines.pictures.layout import COLOURS, as_label, conditions_shown, new_figure
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.hidden import HiddenSolution
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.visits import visits
from flowline_gym import InputError
from flowline_gym.chain import Chain
from flowline_gym.chain.choices import Orders

Policies = Mapping[str, np.ndarray | Score]


def _titled_tables(solution: Solution, policies: Policies | None) -> list[tuple[str, np.ndarray]]:
    """The optimum's table, and then that of each other policy."""
    tables = [("optimal", solution.policy.table)]
    for title, policy in (policies or {}).items():
        if isinstance(policy, Score) and policy.solution.line != solution.line:
            raise InputError(f"tables: {title} is a score on another line than the solution's")
        tables.append((title, policy.table if isinstance(policy, Score) else np.asarray(policy)))
    return tables


def _panels(count: int, labels: list[str], row_height: float) -> tuple[Figure, list[Axes]]:
    """Axes for `count` policies, three to a tier, with a labelled row for each condition."""
    columns = min(count, 3)
    tiers = math.ceil(count / columns)
    width = 0.6 + 0.08 * max(map(len, labels)) + max(2.9 * columns, 6)
    figure, row = new_figure(
        columns, width, 0.7 + tiers * (0.9 + row_height * len(labels)), tiers, sharey=True
    )
    for unused in row[count:]:
        unused.remove()
    row[0].set_yticks(range(len(labels)), labels)
    row[0].set_ylim(len(labels) - 0.5, -0.5)
    return figure, row[:count]


def plot_optimum(solution: Solution) -> Figure:
    """`plot_dispatching` if a station ever has an order to choose, and otherwise `plot_release_regions`."""
    return (plot_dispatching if _other_orders(solution.chain) else plot_release_regions)(solution)


def plot_release_regions(solution: Solution, tables: Policies | None = None) -> Figure:
    """Draw where each policy starts a job, by condition and work, against the optimal levels.

    On a route, where many states have the same number of jobs, this is `plot_visited_releases`.

    Args:
        solution: the line's optimum, which is drawn first.
        tables: by title, other policies: each a `Score`, or its release probabilities by state.

    Returns:
        A Matplotlib figure, with a panel for each policy.
    """
    if solution.chain.layout.workload is not None:
        return plot_visited_releases(solution, tables)
    chain, rows = solution.chain, conditions_shown(solution.thresholds)
    panels = _titled_tables(solution, tables)
    levels = np.array([solution.thresholds[j] for j in rows], dtype=int)
    top = min(max(2 * levels.max(), 8), int(chain.load[-1]) + 1)
    preference = starts(chain, solution.preference)[:top, rows].T
    colours = {
        "idles": "#f2f2f2",
        "releases": "#9ecae1",
        "wrongly idles": "#8856a7",
        "wrongly releases": "#e6550d",
    }
    labels = [as_label(solution.conditions[j]) for j in rows]
    figure, row = _panels(len(panels), labels, 0.24)
    for axes, (title, table) in zip(row, panels, strict=False):
        runs = starts(chain, (chain.releasing(table) >= 0.5) & chain.controllable)[:top, rows].T
        cells = runs + 2 * (preference == np.where(runs, -1, 1))
        edges = np.arange(top + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
        palette = ListedColormap(list(colours.values()))
        axes.pcolormesh(
            *edges, cells, cmap=palette, vmin=0, vmax=3, edgecolor="white", linewidth=0.5 * (top < 60)
        )
        axes.vlines(levels - 0.5, edges[1][:-1], edges[1][1:], color="black", linewidth=2, clip_on=False)
        axes.set(title=as_label(title), xlabel="work downstream (phases)")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.spines[:].set_visible(False)
    handles: list[Any] = [Patch(color=colour, label=name) for name, colour in colours.items()][
        : 4 if tables else 2
    ]
    handles.append(Line2D([], [], color="black", linewidth=2, label="optimal level"))
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    return figure


def plot_visited_releases(solution: Solution, tables: Policies | None = None) -> Figure:
    """Draw where each policy releases, weighted by how often it visits each state.

    A dot stands for the states with one load and condition in which a job could start. Its area is their
    share of that policy's steps, and its colour the share of those steps in which the policy releases.

    Args:
        solution: the line's optimum, which is drawn first.
        tables: by title, other policies: each a `Score`, or its table.

    Returns:
        A Matplotlib figure, with a panel for each policy.
    """
    chain, panels = solution.chain, []
    could = (chain.releasing(chain.at_random()) > 0) & ~chain.mid_job
    for title, table in _titled_tables(solution, tables):
        panels.append((title, visits(chain, table) * could, chain.releasing(table)))
    return _plot_dots(solution, conditions_shown(solution.thresholds), panels, "release", "RdYlBu")


def plot_dispatching(solution: Solution) -> Figure:
    """Draw where the optimum leaves the order "last step first".

    A dot stands for the states with one load and condition in which a station has that choice. Its area is
    their share of the optimum's steps, and its colour the share of those steps in which it takes another
    order.

    Args:
        solution: the optimum of a line with `dispatch`.

    Returns:
        A Matplotlib figure, with a panel for each station that has a choice.
    """
    chain = solution.chain
    if not (by_station := _other_orders(chain)):
        raise InputError("line: no station ever has an order of service to choose; use plot_release_regions")
    often, situations = visits(chain, solution.best_actions), cast(Orders, chain.choices).situations
    panels = [
        (name, often * (is_other.sum(axis=1) > 0)[situations], is_other[situations, solution.best_actions])
        for name, is_other in by_station.items()
    ]
    return _plot_dots(
        solution, conditions_shown(range(chain.shape[1])), panels, "leave last step first", "YlOrRd"
    )


def _other_orders(chain: Chain) -> dict[str, np.ndarray]:
    """For each station that ever has a choice: whether it leaves last step first, by situation and action."""
    found, orders = {}, chain.choices
    if isinstance(orders, Orders):
        for station in dict.fromkeys(orders.stations):
            efforts = orders.efforts[..., np.equal(orders.stations, station)]
            is_other = (efforts != efforts[:, :1]).any(axis=2) & (efforts != efforts[:, 1:2]).any(axis=2)
            if is_other[np.unique(orders.situations)].any():
                found[chain.conditions.names[station]] = is_other
    return found


def _plot_dots(
    solution: Solution,
    rows: list[int],
    panels: list[tuple[str, np.ndarray, np.ndarray]],
    deed: str,
    colours: str,
) -> Figure:
    """Each panel has a title, and by state its weight and the chance of the `deed`."""
    chain = solution.chain
    figure, row = _panels(len(panels), [as_label(solution.conditions[j]) for j in rows], 0.34)
    grid = int(chain.load[-1]) + 1, chain.shape[1]
    cells = chain.load * grid[1] + chain.states[:, -1]

    def by_cell(by_state: np.ndarray) -> np.ndarray:
        return np.bincount(cells, by_state, math.prod(grid)).reshape(grid)[:, rows]

    most = np.max([by_cell(weight) for _, weight, _ in panels], axis=(0, 2))  # by load
    reach = np.flatnonzero(most > 1e-5).max(initial=4)
    for axes, (title, weight, chance) in zip(row, panels, strict=True):
        often = by_cell(weight)
        met = loads, places = np.nonzero(often > 1e-5)
        sizes, shares = 6 + 330 * often[met] / (most.max() or 1.0), by_cell(weight * chance)[met] / often[met]
        dots = axes.scatter(
            loads, places, sizes, shares, cmap=colours, vmin=0, vmax=1, edgecolors="#555555", linewidths=0.4
        )
        axes.set(title=as_label(title), xlabel=chain.layout.load_name, xlim=(-0.8, reach + 0.8))
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    label = f"share of visits that {deed}; a dot's area grows with its share of all steps"
    figure.colorbar(
        dots, ax=row, location="bottom", shrink=0.6, aspect=50, format=PercentFormatter(1), label=label
    )
    return figure


def plot_down_levels(hidden: HiddenSolution) -> Figure:
    """Draw the release level against the time for which the machine has been down.

    Args:
        hidden: from `solve(line, information="status")`.

    Returns:
        A Matplotlib figure, which also has the level for each failure type if that were known.
    """
    if not hidden.down_levels:
        return plot_release_regions(hidden.full)
    figure, (axes,) = new_figure(1, 8, 3.8)
    steps, levels = zip(*hidden.down_levels, strict=True)
    times = np.array([*steps, 1.5 * steps[-1] + 4]) / hidden.line.uniformization_rate
    handles: list[Any] = [axes.stairs(levels, times, baseline=None, color="black", linewidth=2.5, zorder=3)]
    labels = ["down, cause hidden", "all up"]
    handles.append(axes.axhline(hidden.up_level, color="#999999", linestyle=":"))
    for colour, j in zip(COLOURS[:6], conditions_shown(hidden.full.thresholds)[1:], strict=False):
        handles.append(axes.axhline(hidden.full.thresholds[j] or 0, color=colour, linestyle="--"))
        labels.append(as_label(f"if known to be {hidden.full.conditions[j]}"))
    axes.set(xlabel="time for which the machine has been down", ylabel="release level", xlim=(0, times[-1]))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(handles, labels, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
