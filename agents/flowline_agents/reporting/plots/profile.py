"""The performance profile: for each score, the share of an agent's runs that do better."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from flowline_agents.reporting.plots.styles import style_of
from flowline_agents.results.comparison import ComparisonResult
from flowline_baselines.digits import short_count
from flowline_baselines.pictures.layout import add_legend, as_label, new_figure

Profile = tuple[list[list[float]], dict[str, Any]]  # the scores on each line, and how to draw them
_LEAST = -2.0  # the axis ends here; the curve's height there shows how many runs lie beyond


def share_above(groups: list[list[float]], scores: np.ndarray) -> np.ndarray:
    """For each of `scores`, the share of runs that exceed it. Lines weigh alike."""
    return np.mean([(np.array(group) > scores[:, None]).mean(axis=1) for group in groups], axis=0)


def _profiles(comparison: ComparisonResult) -> dict[str, Profile]:
    """By label, the scores and style of each agent, and of each published rival that ran all lines."""
    profiles, lines = dict[str, Profile](), len(comparison.lines)
    for agent in (
        *comparison.overall,
        *(each for each in comparison.rivals_overall if each.lines_tried == lines),
    ):
        colour, dash, _ = style_of(comparison, agent)
        label, style = as_label(agent.title), {"color": colour, "linestyle": dash, "linewidth": 2.5}
        if agent.is_published:
            label, style = f"{label}, {short_count(agent.steps)} steps", style | {"linewidth": 1, "zorder": 1}
        elif agent.lines_tried < lines:
            label += f" ({agent.lines_tried} of the lines)"
        profiles[label] = list(agent.scores.values()), style
    return profiles


def plot_profiles(comparison: ComparisonResult) -> Figure:
    """Plot each agent's performance profile. Higher is better."""
    profiles = _profiles(comparison)
    figure, (axes,) = new_figure(1, 6.4, 4.4)
    scores, handles = np.linspace(_LEAST, 1.001, 1200), []
    for groups, style in profiles.values():
        handles += axes.plot(scores, share_above(groups, scores), drawstyle="steps-post", **style)
    axes.axvline(0, color="#999999", linewidth=0.8, zorder=0)
    axes.set_xticks([-2, -1, 0, 0.5, 1], ["−2", "−1", "0\nsimple rule", "0.5", "1\noptimum"])
    axes.set(xlabel="score", ylabel="runs that score more", xlim=(_LEAST, 1.05), ylim=(-0.01, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(figure, handles, profiles, loc="outside lower center", ncols=2, fontsize=9)
    return figure
