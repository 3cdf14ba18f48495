"""Is my agent better than PPO? And can a reviewer check it?"""

import json
import shutil

import numpy as np
import pytest
from scipy import stats

from flowline_agents import Agent, compare, published_results, report, verify
from flowline_baselines import ThresholdPolicy, solve
from flowline_baselines.digits import probability_interval_text
from flowline_gym import InputError

LINES = ["one-failure", "three-failures", "random-2"]
BEST = Agent("best", lambda trial: solve(trial.line).policy)
POOR = Agent("poor", lambda trial: ThresholdPolicy(trial.line, 1 + trial.seed % 2))
SAME = Agent("same", lambda trial: solve(trial.line).policy)


def words(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return compare(LINES, [BEST, POOR, SAME], seeds=range(5), out=tmp_path_factory.mktemp("improvement"))


@pytest.mark.parametrize("rival", ["poor", "published sb3-ppo", "published model-dqn"])
def test_the_probability_is_that_of_the_scores(results, rival):
    ours, theirs = (results.scores(name).round(9) for name in ("best", rival))
    found = results.improvement("best", rival)
    assert found.probability == pytest.approx(stats.mannwhitneyu(ours, theirs).statistic.mean() / 25)
    assert results.improvement(rival, "best").probability == pytest.approx(1 - found.probability)
    assert found.interval[0] <= found.probability <= found.interval[1]


def test_a_winner_is_named_only_if_the_interval_leaves_out_one_half(results):
    assert results.improvement("poor", "best").winner == "best"
    tie = results.improvement("best", "same")
    assert (tie.probability, tie.winner) == (0.5, None)


def test_the_first_screen_has_a_sentence_for_each_agent(results, flowline):
    shown = flowline("report", results.path)
    assert len((shown.out + shown.err).splitlines()) <= 30
    for sentence in (
        "best beats published sb3-ppo (0.",
        "poor trails published sb3-ppo (",
        "same beats published",
    ):
        assert sentence in words(shown.out)
    assert "cannot be told from same (0.50, " in words(shown.out)
    assert "shaped" not in shown.out


@pytest.mark.parametrize(
    "lines", [LINES[1:2], LINES, ["three-failures-target"], ["basic-lines", "unseen-lines"]]
)
def test_four_agents_with_long_names_still_fit_on_the_first_screen(lines, tmp_path, flowline):
    agents = [
        Agent(f"a-longer-name-{level}", lambda trial, level=level: ThresholdPolicy(trial.line, level))
        for level in range(2, 6)
    ]
    compare(lines, agents, seeds=range(5 if len(lines) == 1 else 1), out=tmp_path)
    shown = flowline("report", tmp_path)
    assert len((shown.out + shown.err).splitlines()) <= 30
    assert all(words(shown.out).count(agent.name) > 1 for agent in agents)


def test_too_few_seeds_give_no_interval_and_say_how_many_are_needed(tmp_path):
    results = compare("one-failure", [BEST], seeds=range(4), out=tmp_path)
    found = results.improvement("best", "published sb3-ppo")
    assert (found.interval, found.winner, "5 or more seeds" in found.note) == (None, None, True)
    assert "Whether best beats published PPO and DQN takes 5 seeds to say" in results.summary()


def test_the_published_rivals_have_the_same_reward_and_budget(tmp_path):
    shaped = Agent("mine", BEST.train, reward="shaped", steps=1_000_000)
    results = compare("one-failure", [shaped, Agent("brief", BEST.train, steps=20_000)], out=tmp_path)
    rivals = [pair["rival"] for pair in results.to_dict()["improvements"] if pair["agent"].startswith("mine")]
    assert rivals == ["published shaped-ppo", "published shaped-dqn", "brief"]
    assert "same budget as brief: ours took 100,000 and 1,000,000 steps" in results.summary()
    with pytest.raises(InputError, match=r"100,000 and 1,000,000 steps.*20,000"):
        results.improvement("brief", "published sb3-ppo")
    wanted = "shaped-dqn", "one-failure", 10**6
    scores = [
        run["score"]
        for run in published_results()["runs"]
        if (run["name"], run["line"], run["steps"]) == wanted
    ]
    ties = np.mean(np.isclose(scores, 1, atol=1e-9, rtol=0))
    assert results.improvement("mine", "published shaped-dqn").probability == pytest.approx(1 - ties / 2)


@pytest.fixture
def copied(results, tmp_path):
    return shutil.copytree(results.path, tmp_path / "copy")


def test_a_swapped_table_is_named_by_evaluate_and_refused_by_report(copied, flowline):
    assert flowline("evaluate", copied).status == 0
    runs = copied / "runs/three-failures"
    shutil.copy(runs / "poor/seed-0/policy.csv", runs / "best/seed-3")
    shown = flowline("evaluate", copied)
    assert (shown.status, shown.out.count("seed"), "three-failures, best, seed 3" in shown.out) == (
        1,
        1,
        True,
    )
    assert flowline("evaluate", runs / "best/seed-3").status == 1
    with pytest.raises(InputError, match=r"seed-3: its table has changed"):
        report(copied)


def test_an_edited_record_and_a_damaged_table_are_named_too(copied):
    record = copied / "runs/one-failure/poor/seed-1/run.json"
    document = json.loads(record.read_bytes())
    document["score"]["gap"] = 0.001
    record.write_text(json.dumps(document))
    (copied / "runs/random-2/best/seed-0/policy.csv").write_text("u,v\n0,0\n")
    differing = {(run.line_name, run.agent, run.seed) for run, difference in verify(copied) if difference}
    assert differing == {("one-failure", "poor", 1), ("random-2", "best", 0)}


def test_other_line_endings_are_no_change(copied):
    table = copied / "runs/one-failure/poor/seed-1/policy.csv"
    table.write_bytes(table.read_bytes().replace(b"\n", b"\r\n"))
    assert len(report(copied).runs) == 45


def test_report_on_one_run_says_what_that_is(results):
    with pytest.raises(InputError, match="is one run, and not a comparison"):
        report(results.runs[0].path)


def test_an_interval_does_not_seem_to_reach_one_half_unless_it_does():
    assert probability_interval_text((0.5031, 0.996)) == "0.503 to 0.996"
    assert probability_interval_text((0.01, 0.49996)) == "0.01 to 0.49996"
    assert probability_interval_text((0.5, 0.7)) == "0.50 to 0.70"
