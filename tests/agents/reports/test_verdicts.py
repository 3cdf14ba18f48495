"""The sentence that a report leads with."""

import copy
import json
import re

import pytest

from flowline_agents import Agent, compare
from flowline_agents.reports import verdicts
from flowline_agents.reports.text_tables import learning_table
from flowline_baselines import ThresholdPolicy, best_static, evaluate, solve
from flowline_gym import __version__


def playing(name, levels, steps=500):
    """An agent that takes some steps, and returns the levels of its seed."""

    def train(trial):
        env = trial.make_env()
        env.reset(seed=trial.seed)
        for _ in range(steps):
            env.step(1)
        return ThresholdPolicy(trial.line, levels[trial.seed])

    return Agent(name, train, steps=steps)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    best, static = solve().thresholds, best_static().level
    agents = [playing("<b>", [best, [6, 4, 2, 0], 1]), playing("even", [static]), playing("broken", [])]
    return compare(agents=agents, seeds=[0, 1, 2], out=tmp_path_factory.mktemp("verdicts"))


def test_each_agents_sentence_has_its_gap_steps_and_standing(results):
    middle, worst = (evaluate(ThresholdPolicy("three-failures", each)).gap for each in ([6, 4, 2, 0], 1))
    good, even, broken = results.summary().split("\n\n")[:3]
    said = re.match(
        r"<b> is ([\d.]+)% from the optimum after 500 steps \(.* 3 seeds, worst ([\d.]+)%\)", good
    )
    assert [float(each) / 100 for each in said.groups()] == pytest.approx([middle, worst], rel=0.05)
    assert "beats the simple rule (1.6%) on 2 of 3 seeds" in good
    assert "(one seed; 2 more failed); it ties with the simple rule (1.6%), " in even
    claims, others = even.split("Also published: ")
    assert re.findall(r"published (\S+) \(", claims) == ["sb3-ppo", "sb3-dqn"]
    assert "model-ppo (model-based) 0.098% at 100,000 steps" in others
    assert "reference (told the line's form) 0%" in others
    assert broken == "broken has no result, as every run of it failed."
    assert (
        json.loads((results.runs[0].path / "run.json").read_text())["versions"]["flowline-gym"] == __version__
    )


def test_the_page_and_the_command_lead_with_the_verdicts_and_end_with_definitions(results, flowline):
    page = (results.path / "report.html").read_text(encoding="utf-8")
    tags = re.findall(r"<(p class=\"verdict\"|img|table|dl)", page)
    assert tags[:6] == ['p class="verdict"', "img"] * 2 + ['p class="verdict"', "table"]
    assert (tags[-1], "<b>&lt;b&gt;</b> is" in page) == ("dl", True)
    shown = flowline("report", results.path).out
    assert shown.startswith("<b> is ")
    assert shown.index("always release") < shown.index("the share of the optimal value")
    assert "sees only what the agent sees" not in shown


def changed_agent(results, **changes):
    line = copy.deepcopy(results.lines[0])
    line["scales"]["none"] = line["scales"]["full"]
    agent = line["agents"][1]
    for row in (agent, *agent["runs"]):
        row.update(changes)
    return verdicts.sentence(verdicts.contest(line, agent))


def test_an_estimate_beats_the_rule_only_beyond_its_interval(results):
    value, optimum = best_static().value + 0.1, solve().value
    estimate = {"method": "monte carlo", "value": value, "gap": 1 - value / optimum}
    assert "is about 1.4%" in changed_agent(results, **estimate, interval=[value - 0.2, value])
    assert "cannot be told from the simple" in changed_agent(
        results, **estimate, interval=[value - 0.2, value]
    )
    assert "beats the simple" in changed_agent(results, **estimate, interval=[value - 0.05, value + 0.05])


def test_the_rivals_and_the_words_follow_the_steps_and_the_track(results):
    assert "at 1,000,000 steps" in changed_agent(results, steps_taken=100_001)
    assert "declared 500 steps, which were not counted" in changed_agent(results, steps_taken=None)
    assert re.search("as a simulator.*simulator-ppo", changed_agent(results, track="simulator"))
    assert "simulator-ppo" not in changed_agent(results)
    assert "no published agent" in changed_agent(results, information="none")


def test_learning_regret_stands_beside_another_only_at_equal_steps(results):
    line = copy.deepcopy(results.lines[0])

    def regrets(*steps):
        for agent, taken in zip(line["agents"], steps, strict=True):
            agent["steps_taken"] = taken
        header, rows = learning_table(line)
        return [row[0] for row in rows] if "learning regret" in header else []

    assert regrets(20_000, 20_000) == ["<b>", "even"]
    assert "published sb3-ppo" in regrets(100_000, 99_000)
    assert regrets(20_000, 100_000) == []
