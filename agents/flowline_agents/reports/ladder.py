"""The picture of the ladder: how far each agent is from optimal on each line, rung by rung."""

from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flowline_agents.reports.results import static_row
from flowline_agents.runs.lines import LADDER
from flowline_baselines.pictures import COLOURS, add_legend, new_figure, plain

_FLOOR = 1e-5  # smaller gaps are drawn here
_OUR_COLOURS = {"plain-ppo": COLOURS[0], "plain-dqn": COLOURS[1], "ppo": COLOURS[0], "dqn": COLOURS[1]}


class Point(NamedTuple):
    """One agent's median on one line, by its rung's measure. The agent of a mark to beat is ""."""

    line: str
    agent: str
    track: str
    share: float
    ours: bool = True


def ladder_points(lines: list[dict[str, Any]]) -> list[Point]:
    """The points of a comparison's lines that are on the ladder, and of our published agents there."""
    points = []
    for rung in LADDER.values():
        for line in (each for each in lines if each["name"] in rung.lines):
            published = [each for each in line["published"] if each["information"] == rung.information]
            if not published:
                continue
            mark = line["hidden"][-1]["mark"] if rung.information != "full" else static_row(line)
            points.append(Point(line["name"], "", "", mark[rung.measure]))
            for ours, agents in ((True, published), (False, line["agents"])):
                entered = [each for each in agents if each["information"] == rung.information]
                points += [
                    Point(line["name"], each["name"], each["track"], each[rung.measure], ours)
                    for each in entered
                ]
    return [point for point in points if point.share is not None]


def plot_ladder(points: list[Point]) -> Figure:
    """A row for each line. Plain runs are filled, and simulator runs hollow."""
    names = {point.line for point in points}
    rows: dict[str, float] = {}
    figure, (axes,) = new_figure(1, 9.5, 1.7 + 0.29 * len(names))
    for number, (title, rung) in enumerate(each for each in LADDER.items() if names & set(each[1].lines)):
        top = len(rows) + 0.5 * number
        own = {line: top + place for place, line in enumerate(each for each in rung.lines if each in names)}
        rows |= own
        axes.axhspan(top - 0.55, top + len(own) - 0.45, color="#f3f3f3", zorder=0, linewidth=0)
        measure = rung.measure.replace("_", " ") + (", Monte Carlo" if rung.information != "full" else "")
        place = {"transform": axes.get_yaxis_transform(), "va": "center", "fontsize": 9}
        axes.text(1.01, top + (len(own) - 1) / 2, f"{title} ({measure})", **place)  # type: ignore[arg-type]

    entrants = list(dict.fromkeys(point.agent for point in points if not point.ours))
    legend: dict[str, Line2D] = {}
    for point in points:
        label, style = _style(point, entrants)
        shift = {"": 0.0, "plain": -0.14, "simulator": 0.14}[point.track]
        (legend[label],) = axes.plot(
            max(point.share, _FLOOR), rows[point.line] + shift, linestyle="", clip_on=False, **style
        )
    axes.set(xscale="log", xlabel="distance from the optimum (median over seeds)", xlim=(_FLOOR / 1.5, None))
    axes.set_yticks(list(rows.values()), list(rows))
    axes.set_ylim(max(rows.values()) + 0.7, -0.7)
    axes.xaxis.set_major_formatter(lambda share, _: f"{'≤ ' if share <= _FLOOR else ''}{100 * share:g}%")
    axes.tick_params(axis="x", labelsize=8)  # a poor entrant can stretch the axis over eight decades
    axes.grid(axis="x", color="#dddddd")
    add_legend(figure, list(legend.values()), legend, loc="outside lower center", ncols=3, fontsize=9)
    return figure


def _style(point: Point, entrants: list[str]) -> tuple[str, dict[str, Any]]:
    if not point.agent:
        return "best static (hidden types: best without memory)", {
            "marker": "|",
            "color": "black",
            "markersize": 13,
            "markeredgewidth": 2,
        }
    colour = _OUR_COLOURS[point.agent] if point.ours else COLOURS[3 + entrants.index(point.agent) % 4]
    style = {**_shape(point), "color": colour, "fillstyle": "full" if point.track == "plain" else "none"}
    return plain(f"{'published ' if point.ours and entrants else ''}{point.agent} ({point.track})"), style


def _shape(point: Point) -> dict[str, Any]:
    """Shapes and sizes differ, so that equal results do not hide each other."""
    if not point.ours:
        return {"marker": "D", "zorder": 4}
    return (
        {"marker": "s", "markersize": 4, "zorder": 3}
        if "dqn" in point.agent
        else {"marker": "o", "markersize": 8}
    )
