"""The one score, over seeds and lines."""

import json
import re

import numpy as np
import pytest
from scipy import stats

from flowline_agents import Agent, Results, compare, load_run, published_results, report
from flowline_agents.results import baselines
from flowline_baselines import ThresholdPolicy, best_static, best_status, evaluate, solve
from flowline_baselines.digits import percent
from flowline_gym import InputError, load_line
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


def test_a_report_is_drawn_again_without_searching_for_a_rule(results, monkeypatch):
    monkeypatch.setattr(baselines, "find_baselines", lambda *_: pytest.fail("searched again"))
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
    assert (results.overall[0]["failed"], "failed" in results.summary()) == (2, True)

    uneven = compare("one-failure", [Agent("flaky", flaky)], seeds=[2], out=tmp_path / "out", resume=True)
    with pytest.raises(InputError, match="no run of seed 2 on reliable"):
        uneven.scores("flaky")


def test_a_report_opens_with_lines_by_agents_and_names_the_lines_that_are_lost(results, flowline):
    (overall,), scores = results.overall, results.scores("levels")
    assert overall["score"] == pytest.approx(stats.trim_mean(scores.repeat(4), 0.25))
    assert overall["score_interval"][0] < overall["score"] < overall["score_interval"][1]
    shown = flowline("report", results.path).out
    assert [row.split()[0] for row in shown.splitlines()[3:6]] == LINES
    said = " ".join(flowline("report", results.path, "--details").out.split())
    assert "does not beat the simple rule on three-failures and circuit-boards." in said
    assert " 1 of 3 " in said
    assert "leave out the worst quarter" in said


def test_a_published_agents_scores_are_those_of_the_same_lines_and_budget(results):
    runs = [run for run in published_results()["runs"] if (run["name"], run["steps"]) == ("sb3-ppo", 10**5)]
    theirs = np.transpose([[run["score"] for run in runs if run["line"] == line] for line in LINES])
    assert results.scores("published sb3-ppo").tolist() == theirs.tolist()
    first = results.overall[0]["published"][0]
    assert (first["name"], first["score"]) == (
        "sb3-ppo",
        pytest.approx(stats.trim_mean(theirs.repeat(4), 0.25)),
    )


def test_with_hidden_types_the_scale_and_the_rule_to_pass_are_the_agents_own(tmp_path):
    line = load_line("hidden-breakdown")
    between = (best_static(line).policy.table + best_status(line).policy.table) / 2
    results = compare(line, [Agent("mine", lambda trial: between, information="status")], out=tmp_path)
    best, rule, value = (
        solve(line, information="status").value,
        best_status(line).value,
        evaluate(between, line).value,
    )
    assert best_static(line).value < value < rule < best < solve(line).value
    assert results.scores("mine").item() == pytest.approx((value - rule) / (best - rule))
    assert results.lines[0]["agents"][0]["steps_to_pass_static"] is None


def test_where_the_optimum_is_zero_nothing_depends_on_the_unit_of_money(tmp_path):
    always, seen = Agent("always", lambda trial: ThresholdPolicy(trial.line, 9)), []
    for unit in (1, 100):
        line = changed("one-failure", profit=unit, holding_cost=5 * unit, max_jobs=3)
        results = compare(line, [always], out=tmp_path / str(unit))
        seen.append((results.scores("always").item(), re.findall(r"[\d.,]+%", results.summary())))
    lost = -evaluate(ThresholdPolicy(line, 9)).value / (line.holding_cost / line.discount_rate)
    assert seen[0][0] == pytest.approx(seen[1][0]) == pytest.approx(-1e6 * lost)
    assert seen[0][1] == seen[1][1]
    assert percent(lost) in seen[0][1]


@pytest.mark.parametrize(
    "damage",
    [
        lambda document: document["lines"][0].pop("scales"),
        lambda document: document["lines"][0]["baselines"][0].pop("gap"),
        lambda document: document["lines"][0]["scales"]["full"].update(rule_gap=0.5),
        lambda document: document.update(lines=[3]),
    ],
)
def test_a_damaged_results_file_changes_no_figure(damage, tmp_path):
    first = compare("three-failures", [Agent("levels", levels)], out=tmp_path)
    document = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    damage(document)
    (tmp_path / "results.json").write_text(json.dumps(document))
    assert Results.read(tmp_path).summary() == first.summary()
    (tmp_path / "results.json").unlink()
    assert report(tmp_path).summary() == first.summary()
