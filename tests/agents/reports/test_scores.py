"""The one score, over seeds and lines."""

import json

import numpy as np
import pytest
from scipy import stats

from flowline_agents import Agent, compare, load_run, published_results, report
from flowline_agents.reports import reference_scores
from flowline_agents.reports.profile import share_above
from flowline_agents.reports.statistics import interval_over_lines, mean_over_lines
from flowline_baselines import ThresholdPolicy, evaluate, solve
from flowline_gym import InputError
from support import changed

LINES = ["one-failure", "three-failures", "circuit-boards"]


def levels(trial):
    """Optimal on the first line, and elsewhere one level that rises with the seed."""
    if trial.line == changed("one-failure"):
        return solve(trial.line).policy
    return ThresholdPolicy(trial.line, 2 + trial.seed)


def flaky(trial):
    return levels(trial) if trial.seed else 1 / 0


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return compare(LINES, [Agent("levels", levels)], seeds=range(5), out=tmp_path_factory.mktemp("scores"))


def test_the_score_is_one_less_the_loss_over_the_best_single_levels(results):
    scores = results.scores("levels")
    assert (scores.shape, scores[:, 0].tolist()) == ((5, 3), [1] * 5)
    for column, (line, top) in enumerate((("three-failures", 12), ("circuit-boards", 60)), start=1):
        losses = np.array([evaluate(ThresholdPolicy(line, level), line).regret for level in range(top)])
        assert scores[:, column] == pytest.approx(1 - losses[2:7] / losses.min(), abs=1e-9)
    assert scores[2, 1] == pytest.approx(
        load_run(results.path / "runs/three-failures/levels/seed-2").score["information_captured"]
    )
    with pytest.raises(InputError, match="did you mean 'levels'"):
        results.scores("level")


def test_a_report_opens_with_the_score_and_published_ones_on_the_same_lines(results, flowline):
    (overall,), scores = results.overall, results.scores("levels")
    assert overall["score"] == pytest.approx(stats.trim_mean(scores, 0.25, axis=None))
    assert overall["score_interval"][0] < overall["score"] < overall["score_interval"][1]
    theirs = [
        run["score"]
        for run in published_results()["runs"]
        if (run["name"], run["steps"]) == ("sb3-ppo", 10**5) and run["line"] in LINES
    ]
    first = overall["published"][0]
    assert (first["name"], first["score"]) == ("sb3-ppo", pytest.approx(stats.trim_mean(theirs, 0.25)))
    opening = " ".join(flowline("report", results.path).out.split("\n\n")[0].split())
    assert opening == results.summary().split("\n\n")[0]
    assert opening.startswith("levels scores ")
    assert "ahead of the simple rule on 1 of 3 lines" in opening
    assert "% from the optimum" not in opening
    assert (results.path / "profile.png").exists()


def test_a_report_is_drawn_again_without_searching_for_a_rule(results, monkeypatch):
    monkeypatch.setattr(reference_scores, "reference_scores", lambda *_: pytest.fail("searched again"))
    assert report(results.path).summary() == results.summary()


def test_neither_a_failed_seed_nor_an_optimal_rule_flatters(tmp_path):
    reliable = changed(station2={"processing_rate": 1}, holding_cost=1.5)
    (tmp_path / "reliable.json").write_text(json.dumps(reliable.to_dict()))
    results = compare(
        ["one-failure", tmp_path / "reliable.json"],
        [Agent("flaky", flaky)],
        seeds=[0, 1],
        out=tmp_path / "out",
    )
    scores, never = results.scores("flaky"), evaluate(ThresholdPolicy("one-failure", 0))
    assert scores[0, 0] <= never.information_captured < 0
    assert scores[0, 1] < scores[1, 1] <= 0
    assert (results.overall[0]["lines_ahead"], results.overall[0]["score_interval"]) == (0, None)
    assert "of which 2 failed" in results.summary()

    uneven = compare("one-failure", [Agent("flaky", flaky)], seeds=[2], out=tmp_path / "out")
    with pytest.raises(InputError, match="no run of seed 2 on reliable"):
        uneven.scores("flaky")


def test_lines_weigh_alike_however_many_seeds_they_have():
    assert mean_over_lines([[1.0], [0.0] * 7]) == 0.5
    assert share_above([[1.0], [0.0, 0.5]], np.array([-1, 0, 0.5, 1])).tolist() == [1, 0.75, 0.5, 0]


DRAWS = {
    "normal": lambda rng, shape: rng.normal(0.5, 0.3, shape),
    "skewed": lambda rng, shape: 1 - rng.lognormal(-1, 1, shape),
    "some seeds fail": lambda rng, shape: np.where(
        rng.random(shape) < 0.15, -20, rng.normal(0.7, 0.1, shape)
    ),
}


@pytest.mark.parametrize("lines", [2, 17])
@pytest.mark.parametrize("draw", DRAWS)
def test_the_interval_covers_the_true_interquartile_mean_from_five_seeds(draw, lines):
    rng = np.random.default_rng(0)
    difficulty = rng.normal(0, 0.3, (lines, 1))
    truth = stats.trim_mean(DRAWS[draw](rng, (lines, 100_000)) + difficulty, 0.25, axis=None)
    ends = [interval_over_lines(DRAWS[draw](rng, (lines, 5)) + difficulty, 999) for _ in range(200)]
    covered = np.mean([low <= truth <= high for low, high in ends])
    print(f"{draw}, {lines} lines: {covered:.3f}")
    assert covered >= 0.92
