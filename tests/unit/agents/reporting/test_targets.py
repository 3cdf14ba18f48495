"""Commands and reports on a line with a target. Each says first whether the target is met."""

import json

import pytest

from flowline_agents import Agent, compare, train
from flowline_baselines import ThresholdPolicy, evaluate, least_inventory, solve
from flowline_baselines.digits import percent
from flowline_gym import InputError
from support import changed

LINE = "three-failures-target"
LEAST = 2.45909795


def at_level(level):
    return Agent(f"level-{level}", lambda trial: ThresholdPolicy(trial.line, level))


def words(text):
    return " ".join(text.split())


def test_the_optimum_scores_one_and_the_simple_rule_zero(tmp_path):
    optimal = Agent("optimal", lambda trial: solve(trial.line).policy)
    results = compare(LINE, [optimal, at_level(6)], out=tmp_path)
    assert results.scores("optimal")[0, 0] == pytest.approx(1)
    assert results.scores("level-6")[0, 0] == pytest.approx(0, abs=1e-9)
    assert "meets the target of 0.55" in words(results.summary())


def test_a_comparison_says_whether_the_target_is_met_and_then_the_inventory(tmp_path, flowline):
    results = compare(LINE, [at_level(4), at_level(8)], out=tmp_path)
    short, over = (evaluate(ThresholdPolicy(LINE, level)) for level in (4, 8))
    said = words(flowline("report", tmp_path).out)
    assert (
        f"misses the target of 0.55 ({percent(1 - short.throughput / 0.55)} short), "
        f"and holds {percent(1 - short.work_in_progress / LEAST)} less inventory"
    ) in said
    assert (
        f"meets the target of 0.55 ({percent(over.throughput / 0.55 - 1)} over), "
        f"and holds {percent(over.work_in_progress / LEAST - 1)} more inventory"
    ) in said
    assert said.index("misses the target") < said.index("gap")
    assert [run.score["shortfall"] for run in results.runs] == pytest.approx([0.55 - short.throughput, 0])
    assert (tmp_path / f"{LINE}-frontier.png").exists()


def test_the_reference_learns_a_target_and_its_curve_has_the_flows(tmp_path):
    results = compare(LINE, ["reference"], steps=200_000, out=tmp_path)
    (run,) = results.runs
    last = run.checkpoints()[-1]
    assert run.score["gap"] < 0.2
    assert (last.throughput, last.work_in_progress) == (
        run.score["throughput"],
        run.score["work_in_progress"],
    )


@pytest.mark.parametrize("command", ["evaluate", "explain"])
def test_a_runs_commands_open_with_the_target(command, tmp_path, flowline):
    train(LINE, at_level(4), out=tmp_path)
    said = words(flowline(command, tmp_path).out)
    assert "misses the target of 0.55" in said[:150]
    assert "play no part" not in said


def test_explain_splits_the_regret_into_decisions_and_the_missed_target(tmp_path, flowline):
    train(LINE, at_level(4), out=tmp_path)
    score = evaluate(ThresholdPolicy(LINE, 4))
    share = score.solution.price * score.shortfall / score.regret
    assert f"{percent(share)} from missing the target" in words(flowline("explain", tmp_path).out)


@pytest.mark.parametrize("agent", ["sb3-ppo", "sb3-dqn", "model-ppo", "simulator-dqn", "q-learning"])
def test_an_agent_that_ignores_the_cost_is_refused_before_any_training(agent, tmp_path):
    with pytest.raises(InputError, match=f"{agent}.*lagrangian-ppo"):
        compare(["one-failure", LINE], [agent], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_constrained_agent_is_refused_without_a_target(tmp_path):
    with pytest.raises(InputError, match=r"lagrangian-ppo needs a cost.*sb3-ppo"):
        train("one-failure", "lagrangian-ppo", out=tmp_path)


def test_solve_gives_the_optimum_its_price_and_a_rule_that_meets_the_target(flowline):
    found = json.loads(flowline("solve", LINE, "--json").out)
    rule, conwip = found["whole_job_rule"], found["conwip"]
    assert (found["value"], found["price"]) == pytest.approx((-LEAST, 22.43412), abs=1e-4)
    assert min(rule["throughput"], conwip["throughput"]) >= 0.55
    assert LEAST < rule["inventory"] < conwip["inventory"]
    said, over = (
        words(flowline("solve", LINE).out),
        [percent(each["inventory"] / LEAST - 1) for each in (rule, conwip)],
    )
    assert (
        f"with {over[0]} more inventory than the least. One limit of 4 (CONWIP) needs {over[1]} more" in said
    )


def test_levels_are_printed_only_if_they_are_the_policy(flowline, tmp_path):
    route = changed("three-stations", max_jobs=8)
    (tmp_path / "route.json").write_text(json.dumps(route.to_dict()))
    point = least_inventory(route, 0.5)
    assert evaluate(ThresholdPolicy(route, point.levels)).throughput < 0.495
    assert not point.levels_are_the_policy
    said = words(flowline("frontier", tmp_path / "route.json", "--throughput", 0.5).out)
    assert " ".join(map(str, point.levels)) not in said
    assert least_inventory("three-failures", 0.55).levels_are_the_policy
