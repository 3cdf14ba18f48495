"""Training, comparing, explaining and recording on a line with `dispatch`."""

import json

import numpy as np
import pytest

from flowline_agents import LADDER, Agent, compare, load_run, reference, train
from flowline_agents.runs.lines import named_lines
from flowline_baselines import evaluate, solve, to_mdp
from flowline_gym import InputError
from flowline_gym.envs.usage import recording
from flowline_gym.lines.catalog import to_toml
from support import DISPATCHING, REENTRANT, changed, make, make_vec


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "press.toml").write_text(to_toml(DISPATCHING))
    return path


@pytest.mark.parametrize("line", [DISPATCHING, REENTRANT], ids=["dispatching", "releasing"])
@pytest.mark.parametrize("copies", [None, 3])
def test_learning_regret_is_what_each_action_taken_lost(line, copies):
    env = make_vec(copies, line, observation="index") if copies else make(line, observation="index")
    solution, rng, lost = solve(line), np.random.default_rng(0), 0
    with recording(line) as record:
        state = env.reset(seed=0)[0]
        for _ in range(500):
            action = rng.integers(len(line.actions), size=copies)
            lost += np.sum(solution.V[state] - solution.Q[state, action])
            state = env.step(action)[0]
        assert (record.steps(), record.total(solution.losses)) == (500 * (copies or 1), pytest.approx(lost))


@pytest.mark.slow
def test_a_comparison_is_stored_reported_and_explained(file, tmp_path, flowline):
    agents = ["sb3-maskable-ppo", "sb3-dqn", reference.agent]
    results = compare(file, agents, seeds=[0], steps=8192, out=tmp_path / "out")
    assert not results.failures
    assert results.scores("reference")[0, 0] > 0
    assert "simple rule (" in results.summary()
    assert "last step first, optimal release" in results.summary()
    for run in map(load_run, (each.path for each in results.runs)):
        assert run.table().shape == to_mdp(DISPATCHING).R.shape
        assert run.steps_taken <= 8192
        assert run.evaluate().value == pytest.approx(run.score["value"]) == evaluate(run.table(), file).value
    masked = results.runs[0]
    assert type(masked.load_model()).__module__.startswith("sb3_contrib")
    assert masked.track == "plain"
    said = json.loads(flowline("explain", masked.path, "--json", "--picture", tmp_path / "losses.png").out)
    assert list(said["shares"]) == ["release", "order at oven", "order at press"]
    assert said["critic"]["error"] > 0
    assert sum(said["shares"].values()) == pytest.approx(1)
    assert "from order at press" in flowline("explain", masked.path, "--no-model").out


@pytest.mark.parametrize("algo", ["ppo", "simulator-dqn", "model-ppo", "plain-dqn", "q-learning"])
def test_recipes_built_on_two_actions_are_refused_before_training(algo, tmp_path):
    with pytest.raises(InputError, match=f"algo: {algo}, .* use sb3-ppo"):
        train(DISPATCHING, algo, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_maskable_ppo_needs_masks(tmp_path):
    with pytest.raises(InputError, match="sb3-maskable-ppo needs masks"):
        compare(REENTRANT, ["sb3-maskable-ppo"], out=tmp_path)


def test_masks_give_away_what_no_information_hides():
    for information, uses in {"status": [], "none": ["reads the true state"]}.items():
        with recording(DISPATCHING) as record:
            env = make(DISPATCHING, information=information)
            env.reset()
            env.unwrapped.action_masks()
            assert record.uses() == uses


def test_an_agent_that_sees_only_the_status_is_reported(file, tmp_path):
    always = Agent("always", lambda trial: lambda seen: np.full(len(seen), 5), information="status")
    results = compare(file, [always], seeds=[0], out=tmp_path / "out")
    assert results.lines[0]["hidden"][0]["optimum"] is None
    assert results.runs[0].score["value"] == pytest.approx(
        evaluate(np.full(len(solve(file).V), 5), file).value
    )


def test_the_group_stands_apart_from_the_ladder():
    assert len(named_lines("ladder")) == 17
    assert "dispatch" not in LADDER
    assert [entry.line.dispatch for entry in named_lines("dispatch").values()] == [True] * 4


def test_solve_says_what_dispatching_is_worth(file, tmp_path, flowline):
    assert "Dispatching is worth nothing here" in flowline("solve", file).out
    file.write_text(to_toml(line := changed("two-layers-dispatch", max_jobs=5)))
    worth = 1 - solve(changed(line, dispatch=False)).value / solve(line).value
    said = flowline("solve", file, "--picture", tmp_path / "order.png")
    assert f"Dispatching is worth {100 * worth:.2g}% of the optimum" in said.out
    assert (tmp_path / "order.png").exists()
    document = json.loads(flowline("solve", file, "--json").out)
    assert document["rules"][0]["gap"] == pytest.approx(worth)
    assert len(document["actions"]) == 8
