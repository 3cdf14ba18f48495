"""The picture of where policies lose."""

import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from flowline_baselines.diagnosis.losses import worst_states
from flowline_baselines.digits import percent
from flowline_baselines.pictures import add_legend, new_figure, plain
from flowline_baselines.scoring.score import Score

_RELEASES, _IDLES = "#e6550d", "#8856a7"
_STATES_SHOWN, _CONDITIONS_SHOWN = 5, 10


def plot_losses(scores: Mapping[str, Score | str]) -> Figure:
    """For each titled score: its worst states, and all its loss by load and condition.

    Text in place of a score says why there is none.
    """
    figure, grid = new_figure(2, 12, 0.5 + 3.1 * len(scores), len(scores), width_ratios=[1, 1.25])
    for (title, score), left, right in zip(scores.items(), grid[::2], grid[1::2], strict=True):
        left.set_title(plain(title), loc="left", fontweight="bold")
        if isinstance(score, str) or not score.regret_by_state.any():
            text = score if isinstance(score, str) else "It loses nothing."
            left.text(0, 0.9, textwrap.fill(text, 70).replace("$", r"\$"), va="top")
            left.set_axis_off()
            right.set_axis_off()
        else:
            _draw_worst(left, score)
            _draw_map(right, score)
    handles = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in (_RELEASES, _IDLES)]
    labels = ["runs where the optimum idles", "idles where the optimum runs"]
    add_legend(figure, handles, labels, loc="outside lower center", ncols=2)
    return figure


def _draw_worst(axes: Axes, score: Score) -> None:
    """Bars, each under its own words: those are too long for an axis."""
    losses, solution = worst_states(score, _STATES_SHOWN), score.solution
    idles = solution.preference[solution.chain.index([loss.state for loss in losses])] > 0
    shares = [loss.share for loss in losses]
    bars = axes.barh(range(len(losses)), shares, 0.3, color=np.where(idles, _IDLES, _RELEASES))
    axes.bar_label(bars, [percent(share) for share in shares], padding=3, fontsize=9)
    for row, loss in enumerate(losses):
        place = textwrap.shorten(loss.place, 88, placeholder=" …").replace("$", r"\$")
        axes.annotate(place, (0, row - 0.2), (3, 0), textcoords="offset points", fontsize=8, in_layout=False)
    axes.set(
        xlim=(0, 1.15 * shares[0]), ylim=(_STATES_SHOWN - 0.6, -0.7), yticks=[], xlabel="share of the loss"
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _draw_map(axes: Axes, score: Score) -> None:
    chain, shares = score.solution.chain, score.regret_by_state / score.regret_by_state.sum()
    conditions = np.arange(chain.size) % chain.shape[1]
    by_condition = np.bincount(conditions, shares)
    rows = np.sort(np.argsort(-by_condition, kind="stable")[:_CONDITIONS_SHOWN])
    reach = 4
    for sign, colour in ((-1, _RELEASES), (1, _IDLES)):
        cells = np.zeros((int(chain.load[-1]) + 1, chain.shape[1]))
        np.add.at(cells, (chain.load, conditions), shares * (score.solution.preference == sign))
        loads, places = np.nonzero(cells[:, rows] > 1e-4)
        axes.scatter(loads, places, 4 + 900 * cells[loads, rows[places]], colour, alpha=0.75, linewidths=0)
        reach = max(reach, loads.max(initial=0))
    if chain.layout.workload is None:  # on a route, no one level describes the optimum
        levels = np.array([score.solution.thresholds[j] for j in rows], dtype=float)
        axes.plot(levels - 0.5, range(len(rows)), "k|", markersize=14)
        reach = max(reach, int(np.nan_to_num(levels).max()))
    labels = [textwrap.fill(f"{plain(chain.conditions.label(j))} ({by_condition[j]:.0%})", 40) for j in rows]
    axes.set_yticks(range(len(rows)), labels, fontsize=8)
    marks = "; | is the optimal level" if chain.layout.workload is None else ""
    axes.set(xlim=(-1, 1.04 * reach + 1), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(f"{chain.layout.load_name} (a dot's area is its loss{marks})")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
