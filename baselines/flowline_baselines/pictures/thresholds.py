"""The picture of learned levels beside the optimal ones, and of the gaps that go with them."""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle
from statistics import median
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from flowline_baselines.digits import percent
from flowline_baselines.pictures.layout import AGENT_COLOURS, OPTIMAL_COLOUR, as_label, new_figure
from flowline_baselines.rules.baseline_policies import simple_rule
from flowline_baselines.scoring.level_comparison import LevelComparison, known_levels, level_text
from flowline_baselines.scoring.score import Score, gap_of
from flowline_gym import InputError

_MOST_ROWS = 24  # the more policies there are, the fewer conditions are shown
_ROW_INCHES, _FONT = 0.19, 9
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # dots that turn by this much pack evenly into a disc


class GapBar(NamedTuple):
    """A policy's gap, and the part of it that is lost by pausing. For several seeds, both are medians."""

    gap: float
    pausing: float = 0.0
    estimated: bool = False


class Gaps(NamedTuple):
    """The lower panel: a bar for each policy, by name, and a line for the simple rule."""

    title: str  # of the measure, such as "gap"
    bars: Mapping[str, GapBar]
    simple_rule: float
    are_shares: bool = True  # and not amounts of money

    def text(self, gap: float) -> str:
        """A gap as it is printed."""
        return percent(gap) if self.are_shares else f"{gap:.3g}"


def plot_thresholds(scores: Mapping[str, Score | Sequence[Score]]) -> Figure:
    """Draw each policy's release levels beside the optimal ones, and its gap beneath them.

    Args:
        scores: by name, a policy's `Score`; or a list of scores, one for each seed. Each seed is then a dot,
            and the bar is their median. All must be of the same line.

    Returns:
        A Matplotlib figure.
    """
    by_name = _checked(scores)
    first = next(iter(by_name.values()))[0]
    solution = first.solution
    levels = {name: [score.marked_levels for score in seeds] for name, seeds in by_name.items()}
    bars = {
        name: GapBar(
            median(score.gap for score in seeds),
            median(score.pausing_gap for score in seeds),
            estimated=any(score.method != "exact" for score in seeds),
        )
        for name, seeds in by_name.items()
    }
    rule_gap = gap_of(solution, simple_rule(solution, first.information)[1].regret)
    gaps = Gaps("gap", bars, rule_gap) if solution.value else Gaps("loss", bars, rule_gap, are_shares=False)
    colours = dict(zip(by_name, cycle(AGENT_COLOURS)))
    return draw_thresholds(LevelComparison.of(solution, levels), gaps, colours)


def _checked(scores: Mapping[str, Score | Sequence[Score]]) -> dict[str, list[Score]]:
    """A list of scores for each name."""
    if not isinstance(scores, Mapping) or not scores:
        raise InputError('scores: must give each score a name, as in {"my agent": evaluate(model)}')
    by_name = {
        str(name): list(given) if isinstance(given, Sequence) else [given] for name, given in scores.items()
    }
    for name, seeds in by_name.items():
        if not seeds or not all(isinstance(score, Score) for score in seeds):
            raise InputError(f"scores: {name} must be a Score from evaluate, or a list of them")
    if len({score.solution.line for seeds in by_name.values() for score in seeds}) > 1:
        raise InputError("scores: they are of different lines; draw a picture for each line")
    return by_name


def fitting_a_picture(levels: LevelComparison) -> LevelComparison:
    """The comparison in only as many conditions as one picture can hold."""
    return levels.most_visited(max(_MOST_ROWS // (1 + len(levels.policies)), 4))


def draw_thresholds(
    levels: LevelComparison, gaps: Gaps, colours: Mapping[str, str], title: str = ""
) -> Figure:
    """The figure of `plot_thresholds`, from levels and gaps that are already known."""
    levels = fitting_a_picture(levels)
    notes = [line for note in _notes(levels) for line in textwrap.wrap(note, 84)]
    upper = _ROW_INCHES * len(levels.shown) * (len(levels.policies) + 2)
    lower = _ROW_INCHES * (len(gaps.bars) + 1)
    height = upper + lower + 1.05 + 0.15 * len(notes) + 0.25 * bool(title)
    figure, (of_levels, of_gaps) = new_figure(1, 6.4, height, 2, height_ratios=[upper, lower])
    _draw_levels(of_levels, levels, colours)
    of_levels.set_xlabel("\n".join([f"release level, in {levels.unit}", *notes]), fontsize=_FONT)
    _draw_gaps(of_gaps, gaps, colours)
    if title:
        figure.suptitle(as_label(title), fontsize=_FONT + 2)
    for axes in (of_levels, of_gaps):
        axes.tick_params(labelsize=_FONT)
        axes.tick_params(axis="y", length=0)
    return figure


def _notes(levels: LevelComparison) -> list[str]:
    notes = list(levels.table().legend)
    if any(len(seeds) > 1 for seeds in levels.policies.values()):
        notes.append("Each dot is a seed, and a bar is their median.")
    if len(levels.shown) < levels.conditions_with_a_level:
        total = levels.conditions_with_a_level
        notes.append(f"These are the {len(levels.shown)} most visited of {total:,} conditions.")
    return notes


def _draw_levels(axes: Axes, levels: LevelComparison, colours: Mapping[str, str]) -> None:
    """A group of rows for each condition: its name, the optimum, and then each policy."""
    highest = max(best.level or 0 for best in levels.shown)
    farthest = max(3 * highest, 8)  # a policy that fills the buffer must not squeeze all the others
    names, texts, reach, row = {}, {}, highest, 0
    for best in levels.shown:
        condition = textwrap.shorten(levels.conditions[best.condition], 60, placeholder="…")
        axes.annotate(
            as_label(condition),
            (0, row + 0.1),
            (4, 0),
            textcoords="offset points",
            va="center",
            fontsize=_FONT,
            fontweight="bold",
            in_layout=False,
        )
        rows = [("optimal", OPTIMAL_COLOUR, [best])]
        rows += [(name, colours[name], levels.by_seed(name, best.condition)) for name in levels.policies]
        axes.vlines(best.level or 0, row + 0.55, row + len(rows) + 0.5, "black", ":", linewidth=1, zorder=2)
        row += 1
        for name, colour, by_seed in rows:
            names[row], texts[row] = as_label(name), level_text(by_seed)
            if known := [min(level, farthest) for level in known_levels(by_seed)]:
                has_seeds = len(by_seed) > 1
                axes.barh(row, median(known), 0.8, color=colour, alpha=0.35 if has_seeds else 1)
                if has_seeds:
                    _draw_seeds(axes, known, row, colour)
                reach = max(reach, *known)
            row += 1
    axes.set_yticks(list(names), names.values())
    axes.set(xlim=(-0.03 * (reach + 1), 1.05 * reach + 0.2), ylim=(row - 0.3, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    axes.spines["left"].set_visible(False)
    _write_at_the_right(axes, texts)


def _write_at_the_right(axes: Axes, text_by_row: Mapping[int, str]) -> None:
    margin = axes.secondary_yaxis("right")
    margin.set_yticks(list(text_by_row), text_by_row.values(), fontsize=_FONT)
    margin.tick_params(length=0)
    margin.spines["right"].set_visible(False)


def _draw_seeds(axes: Axes, levels: list[int], row: int, colour: str) -> None:
    """A dot for each seed. Seeds with the same level are packed into a disc around it."""
    counts = Counter(levels)
    spacing = min(2.4, 6.3 / math.sqrt(len(levels)))  # in points, so that all seeds fit in one row
    for rank in range(max(counts.values())):
        radius, angle = spacing * math.sqrt(rank), rank * _GOLDEN_ANGLE
        x, y = radius * math.cos(angle), radius * math.sin(angle)
        moved = offset_copy(axes.transData, axes.get_figure(), x, y, units="points")  # type: ignore[arg-type]
        at = [level for level, count in counts.items() if count > rank]
        axes.plot(
            at,
            [row] * len(at),
            "o",
            transform=moved,
            color=colour,
            markersize=1.6 * spacing,
            markeredgewidth=0,
            zorder=3,
        )


def _draw_gaps(axes: Axes, gaps: Gaps, colours: Mapping[str, str]) -> None:
    """The hatched start of a bar is the part that no level shows."""
    for row, (name, bar) in enumerate(gaps.bars.items()):
        axes.barh(row, bar.gap, 0.8, color=colours[name])
        axes.barh(row, bar.pausing, 0.8, color="white", alpha=0.6, hatch="////", edgecolor="black", lw=0)
    texts = [("≈" if bar.estimated else "") + gaps.text(bar.gap) for bar in gaps.bars.values()]
    axes.axvline(gaps.simple_rule, color="black", linestyle="--", linewidth=1)
    widest = max([gaps.simple_rule, *(bar.gap for bar in gaps.bars.values())]) or 1.0
    axes.set(xlim=(0, 1.05 * widest), ylim=(len(texts) - 0.3, -0.7))
    axes.set_yticks(range(len(texts)), [as_label(name) for name in gaps.bars])
    axes.xaxis.set_major_locator(MaxNLocator(6))
    if gaps.are_shares:
        axes.xaxis.set_major_formatter(lambda gap, _: f"{100 * gap:g}%")
    _write_at_the_right(axes, dict(enumerate(texts)))
    label = f"{gaps.title}; the dashed line is the simple rule's ({gaps.text(gaps.simple_rule)})"
    if any(bar.pausing for bar in gaps.bars.values()):
        label += "\nThe hatched part is lost by pausing started jobs."
    axes.set_xlabel(label, fontsize=_FONT)
