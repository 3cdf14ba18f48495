"""The picture beside an agent's verdict: its gap, next to the simple rule's and the published agents'."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from flowline_agents.reports.ladder import FLOOR, OUR_STYLES, gap_label, short_count
from flowline_agents.reports.published import RIVALS
from flowline_agents.reports.verdicts import Contest
from flowline_baselines.digits import percent
from flowline_baselines.pictures import COLOURS, add_legend, as_label, new_figure

_AGENT = {"color": COLOURS[2], "marker": "D", "markersize": 9, "zorder": 4}
_RULE = {"color": "black", "marker": "|", "markersize": 13, "markeredgewidth": 2.5, "zorder": 5}


class _Entry(NamedTuple):
    name: str
    steps: int | None
    median: float
    seeds: list[float]
    style: dict[str, Any]
    estimated: bool


def plot_verdict(contests: list[Contest]) -> Figure:
    """On one line, a row for each contender. On several, a row for each line, with only the rivals."""
    if len(contests) == 1:
        entries = _entries(contests[0])
        figure, (axes,) = new_figure(1, 6.4, 0.75 + 0.48 * len(entries))
        for row, entry in enumerate(entries):
            _draw(axes, row, entry)
            place = max(entry.median, FLOOR), row
            axes.annotate(
                "≈" * entry.estimated + percent(entry.median),
                place,
                (0, 9),
                textcoords="offset points",
                ha="center",
            )
        labels = [
            each.name + (f"\n{short_count(each.steps)} steps" if each.steps else "") for each in entries
        ]
        _label(axes, labels, contests[0].measure.replace("_", " "))
        return figure
    figure, (axes,) = new_figure(1, 6.4, 1.3 + 0.42 * len(contests))
    legend = {}
    for row, contest in enumerate(contests):
        for entry in _entries(
            contest._replace(published=[row for row in contest.published if row["name"] in RIVALS])
        ):
            below = 0.28 * entry.name.startswith("published ")
            legend[entry.name] = _draw(axes, row + below - 0.08, entry)
    labels = [
        as_label(each.line) + f"\n({each.measure.replace('_', ' ')})" * (each.measure != "gap")
        for each in contests
    ]
    _label(axes, labels, "gap")
    add_legend(figure, list(legend.values()), legend, loc="outside upper center", ncols=3, fontsize=9)
    return figure


def _entries(contest: Contest) -> list[_Entry]:
    def entry(name: str, steps: int | None, row: dict[str, Any], style: dict[str, Any]) -> _Entry:
        seeds = [run[contest.measure] for run in row.get("runs", ())]
        return _Entry(name, steps, row[contest.measure], seeds, style, row["method"] != "exact")

    agent = contest.agent
    return [
        entry(as_label(agent["name"]), agent["steps_taken"], agent, _AGENT),
        entry("the simple rule", None, contest.rule, _RULE),
        *(
            entry(f"published {row['name']}", row["steps"], row, OUR_STYLES[row["name"]])
            for row in contest.published
        ),
    ]


def _draw(axes: Axes, height: float, entry: _Entry) -> Any:
    faint = {**entry.style, "markersize": 4, "alpha": 0.4}
    axes.plot(np.maximum(entry.seeds, FLOOR), [height] * len(entry.seeds), linestyle="", **faint)
    return axes.plot(max(entry.median, FLOOR), height, linestyle="", **entry.style)[0]


def _label(axes: Axes, rows: list[str], measure: str) -> None:
    axes.set(xscale="log", ylim=(len(rows) - 0.5, -0.75))
    low, high = axes.dataLim.intervalx
    axes.set_xlim(10 ** np.floor(np.log10(low)) / 1.8, 10 ** np.ceil(np.log10(high * 1.01)) * 1.3)
    axes.set_xlabel(f"{measure}; less is better, and small marks are seeds")
    axes.set_yticks(range(len(rows)), rows, fontsize=9)
    axes.xaxis.set_major_formatter(gap_label)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.tick_params(axis="x", labelsize=9)
    axes.grid(color="#eeeeee")
