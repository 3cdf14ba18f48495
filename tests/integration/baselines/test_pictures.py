"""What the pictures of policies draw."""

import numpy as np
import pytest

from flowline_baselines import ThresholdPolicy, evaluate, solve
from flowline_baselines.pictures import plot_release_regions, plot_thresholds, plot_visited_releases
from flowline_gym import InputError
from support import pausing_rule


def scored(levels, line="three-failures"):
    return evaluate(ThresholdPolicy(line, levels))


def test_every_seed_is_a_dot_and_the_bar_is_their_median():
    seeds = [scored([level, 5, 2, 0]) for level in (4, 7, 7, 7, 9)]
    levels, gaps = plot_thresholds({"many": seeds, "one": scored(3)}).axes
    assert [bar.get_width() for bar in levels.patches] == [6, 7, 3, 5, 5, 3, 2, 2, 3, 0, 0, 3]
    dots = np.concatenate([line.get_xydata() for line in levels.lines])
    assert sorted(dots[dots[:, 1] == dots[:, 1].min(), 0]) == [4, 7, 7, 7, 9]
    assert len(dots) == 20
    expected = [np.median([seed.gap for seed in seeds]), 0, scored(3).gap, 0]
    assert [bar.get_width() for bar in gaps.patches] == pytest.approx(expected)


def test_the_part_of_a_gap_that_is_lost_by_pausing_is_drawn():
    score = evaluate(pausing_rule(solve().states), "three-failures")
    whole, paused = plot_thresholds({"pauses": score}).axes[1].patches
    assert (whole.get_width(), paused.get_width()) == (score.gap, score.pausing_gap)
    assert paused.get_width() > 0


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (lambda: scored(3), "give each score a name"),
        (lambda: {"mine": []}, "mine must be a Score"),
        (lambda: {"mine": solve().policy.table}, "mine must be a Score"),
        (lambda: {"a": scored(3), "b": scored(3, "one-failure")}, "different lines"),
    ],
)
def test_anything_but_named_scores_of_one_line_is_refused(scores, message):
    with pytest.raises(InputError, match=message):
        plot_thresholds(scores())


@pytest.mark.parametrize("plot", [plot_release_regions, plot_visited_releases])
def test_a_picture_that_takes_a_table_takes_a_score(plot):
    score = scored(3)
    drawn = (
        plot(solve(), {"mine": each}).axes[1].collections[0].get_array() for each in (score, score.table)
    )
    assert np.array_equal(*drawn)
    with pytest.raises(InputError, match="another line"):
        plot(solve("one-failure"), {"mine": score})
