"""Training, comparing, explaining and recording on a line with `dispatch`."""

import numpy as np
import pytest

from flowline_agents import LADDER, Agent, compare, train
from flowline_agents.benchmark import named_lines
from flowline_baselines import evaluate, solve
from flowline_gym import InputError
from flowline_gym.audit.usage import recording
from support import DISPATCHING, REENTRANT, make, make_vec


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


@pytest.mark.parametrize("algo", ["simulator-ppo", "simulator-dqn", "model-ppo", "model-dqn", "q-learning"])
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


def test_an_agent_that_sees_only_the_status_is_reported(dispatch_file, tmp_path):
    always = Agent("always", lambda trial: lambda seen: np.full(len(seen), 5), information="status")
    results = compare(dispatch_file, [always], seeds=[0], out=tmp_path / "out")
    assert results.lines[0]["hidden"][0]["optimum"] is None
    assert results.runs[0].score["value"] == pytest.approx(
        evaluate(np.full(len(solve(dispatch_file).V), 5), dispatch_file).value
    )


def test_the_group_stands_apart_from_the_ladder():
    assert len(named_lines("ladder")) == 17
    assert "dispatch" not in LADDER
    assert [entry.line.dispatch for entry in named_lines("dispatch").values()] == [True] * 4
