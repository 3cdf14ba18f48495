"""The picture of where policies lose."""

import textwrap
from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from flowline_baselines.diagnosis.losses import loss_by_decision, worst_states
from flowline_baselines.digits import percent
from flowline_baselines.pictures.layout import add_legend, as_label, new_figure
from flowline_baselines.scoring.score import Score

_COLOURS = ("#e6550d", "#8856a7", "#009e73", "#0072b2", "#e69f00", "#cc79a7", "#56b4e9", "#999999")
_STATES_SHOWN, _CONDITIONS_SHOWN = 5, 10


def plot_losses(scores: Mapping[str, Score | str]) -> Figure:
    """Plot, for each titled score, the states that lose most, and all its loss by load and condition.

    Text in place of a score says why there is none.
    """
    figure, grid = new_figure(2, 12, 0.5 + 3.1 * len(scores), len(scores), width_ratios=[1, 1.25])
    colours: dict[str, str] = {}  # by decision
    for (title, score), left, right in zip(scores.items(), grid[::2], grid[1::2], strict=True):
        left.set_title(as_label(title), loc="left", fontweight="bold")
        if isinstance(score, str) or not worst_states(score, 1):
            text = score if isinstance(score, str) else "It loses nothing in any state."
            left.text(0, 0.9, textwrap.fill(text, 70).replace("$", r"\$"), va="top")
            left.set_axis_off()
            right.set_axis_off()
        else:
            parts = loss_by_decision(score)
            colours = dict(zip(parts, cycle(_COLOURS)))
            _draw_worst(left, score, list(parts.values()))
            _draw_map(right, score, list(parts.values()))
    handles = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in colours.values()]
    if handles:
        add_legend(figure, handles, map(as_label, colours), loc="outside lower center", ncols=4)
    return figure


def _draw_worst(axes: Axes, score: Score, parts: list[np.ndarray]) -> None:
    """Draw a bar for each of the worst states, under its description, which is too long for an axis."""
    losses, solution = worst_states(score, _STATES_SHOWN), score.solution
    states = solution.chain.index([loss.state for loss in losses])
    main_parts = np.argmax([part[states] for part in parts], axis=0)
    shares = [loss.share for loss in losses]
    bars = axes.barh(range(len(losses)), shares, 0.3, color=np.take(_COLOURS, main_parts, mode="wrap"))
    axes.bar_label(bars, [percent(share) for share in shares], padding=3, fontsize=9)
    for row, loss in enumerate(losses):
        place = textwrap.shorten(loss.place, 88, placeholder=" …").replace("$", r"\$")
        axes.annotate(place, (0, row - 0.2), (3, 0), textcoords="offset points", fontsize=8, in_layout=False)
    axes.set(
        xlim=(0, 1.15 * shares[0]), ylim=(_STATES_SHOWN - 0.6, -0.7), yticks=[], xlabel="share of the loss"
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _draw_map(axes: Axes, score: Score, parts: list[np.ndarray]) -> None:
    chain, shares = score.solution.chain, score.regret_by_state / score.regret_by_state.sum()
    conditions = np.arange(chain.size) % chain.shape[1]
    by_condition = np.bincount(conditions, shares)
    rows = np.sort(np.argsort(-by_condition, kind="stable")[:_CONDITIONS_SHOWN])
    reach = 4
    for place, (part, colour) in enumerate(zip(parts, cycle(_COLOURS))):
        cells = np.zeros((int(chain.load[-1]) + 1, chain.shape[1]))
        np.add.at(cells, (chain.load, conditions), part / score.regret_by_state.sum())
        loads, places = np.nonzero(cells[:, rows] > 1e-4)
        beside = 0.7 * ((place + 0.5) / len(parts) - 0.5) * (score.table.ndim == 2)  # several share a cell
        sizes = 4 + 900 * cells[loads, rows[places]]
        axes.scatter(loads + beside, places, sizes, colour, alpha=0.75, linewidths=0)
        reach = max(reach, loads.max(initial=0))
    if chain.layout.workload is None:  # on a route, no one level describes the optimum
        levels = np.array([score.solution.thresholds[j] for j in rows], dtype=float)
        axes.plot(levels - 0.5, range(len(rows)), "k|", markersize=14)
        reach = max(reach, int(np.nan_to_num(levels).max()))
    labels = [
        textwrap.fill(f"{as_label(chain.conditions.label(j))} ({by_condition[j]:.0%})", 40) for j in rows
    ]
    axes.set_yticks(range(len(rows)), labels, fontsize=8)
    marks = "; | is the optimal level" if chain.layout.workload is None else ""
    axes.set(xlim=(-1, 1.04 * reach + 1), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(f"{chain.layout.load_name} (a dot's area is its loss{marks})")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
