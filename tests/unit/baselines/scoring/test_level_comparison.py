"""A score shows its levels beside the optimal ones, and says what pausing costs."""

import re

import numpy as np
import pytest

from flowline_baselines import ThresholdPolicy, evaluate, simulate, solve, to_mdp
from flowline_baselines.scoring.level_comparison import ConditionLevel, level_text
from support import REENTRANT, make, pausing_rule


def rows_of(score):
    return {first: rest for first, *rest in (re.split(r"\s{2,}", row) for row in str(score).splitlines())}


@pytest.mark.parametrize("line", ["three-failures", "parallel-two-failures", REENTRANT])
def test_the_optimums_levels_are_its_thresholds(line):
    assert evaluate(solve(line)).levels == solve(line).thresholds


def test_a_printed_score_has_its_levels_beside_the_optimal_ones_and_its_gap():
    rows = rows_of(evaluate(ThresholdPolicy("three-failures", [5, 5, 2, 0])))
    assert [rows[name] for name in solve().conditions] == [["6", "5"], ["5", "5"], ["2", "2"], ["0", "0"]]
    assert (rows["gap"][0], rows["pausing gap"][0]) == ("0.33%", "0%")
    assert "(exact)" in rows["gap"][1]


def test_a_printed_estimate_says_so_and_has_an_interval_around_its_gap():
    score = simulate(lambda state: state[:, 2] < 2, make("one-failure", observation="state"), episodes=40)
    rows = rows_of(score)
    low, high = map(float, re.search(r"interval of (.*)% to (.*)%", rows["gap"][1]).groups())
    assert low <= 100 * score.gap <= high
    assert (rows["all up"], "exact" in str(score)) == (["3", "≈2"], False)


def test_the_pausing_gap_is_the_discounted_loss_in_mid_job():
    mdp, optimum = to_mdp("three-failures"), solve("three-failures")
    runs = pausing_rule(mdp.states)
    moves = np.where(runs[:, None], mdp.P[1].toarray(), mdp.P[0].toarray())
    discounted_visits = np.linalg.inv(np.eye(len(runs)) - mdp.gamma * moves)[0]
    lost = discounted_visits * (optimum.V - np.where(runs, optimum.Q[:, 1], optimum.Q[:, 0]))
    score = evaluate(runs, "three-failures")
    assert score.pausing_gap == pytest.approx(lost[mdp.states[:, 0] > 0].sum() / optimum.value, abs=1e-10)
    assert score.to_dict()["pausing_gap"] == score.pausing_gap > 0


def test_a_policy_with_the_optimal_levels_loses_only_by_pausing():
    table = solve().policy.table.copy()
    table[solve().chain.index((1, 0, 1, 0))] = 0.5
    score = evaluate(table, "three-failures")
    assert score.levels == [6, 5, 2, 0]
    assert score.pausing_gap == pytest.approx(score.gap)
    assert score.gap > 1e-4


@pytest.mark.parametrize("line", ["one-failure", REENTRANT])
def test_jobs_without_phases_cannot_be_paused(line):
    score = evaluate(ThresholdPolicy(line, 1))
    assert (score.gap > 0, score.pausing_gap, "pausing" in str(score)) == (True, 0, False)


@pytest.mark.parametrize(
    ("levels", "text"), [([4, 4], "4"), ([4, 5, 9], "5 (4–9)"), ([1, 2, None], "1.5 (1–2)"), ([None], "–")]
)
def test_several_seeds_show_their_median_and_range(levels, text):
    assert level_text([ConditionLevel(0, level) for level in levels]) == text
