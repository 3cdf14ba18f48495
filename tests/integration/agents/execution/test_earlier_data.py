"""A model that learned before its run began is not called plain."""

import pytest
from stable_baselines3 import DQN, PPO

from flowline_agents import Agent, FlowlineVecEnv, train
from flowline_agents.execution.earlier_data import learned_from_more
from flowline_agents.runs.trial import Trial
from flowline_gym import InputError
from support import MIXED, make_vec


def fresh(algorithm):
    options = {"n_steps": 8, "batch_size": 32, "n_epochs": 2} if algorithm is PPO else {"buffer_size": 9999}
    return algorithm("MlpPolicy", FlowlineVecEnv(make_vec(8, MIXED)), seed=0, **options)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("way", ["going on", "loading", "copying its parameters"])
def test_earlier_steps_show_even_when_the_clock_is_reset(algorithm, way, tmp_path):
    model = fresh(algorithm).learn(640)
    assert not learned_from_more(model, 640)
    model.save(tmp_path / "model")
    if way == "loading":
        model = algorithm.load(tmp_path / "model", model.get_env())
    elif way != "going on":
        (model := fresh(algorithm)).set_parameters(str(tmp_path / "model"))
    assert learned_from_more(model.learn(128), 128)


def test_a_warm_start_is_not_counted(tmp_path):
    fresh(PPO).learn(640).save(path := tmp_path / "model")
    warm = Agent("warm", lambda trial: PPO.load(path, FlowlineVecEnv(trial.make_vec(8))).learn(64), steps=64)
    run = train(MIXED, warm, out=tmp_path / "run")
    assert (run.track, run.steps_taken, run.learning_regret) == ("simulator", None, None)


def test_a_trial_says_where_its_observation_is_chosen():
    trial = Trial(
        MIXED, 0, {"steps": 1, "checkpoints": 1, "observation": "features", "information": "full"}, print
    )
    assert trial.make_env(observation="features").unwrapped.line == MIXED
    for attempt in (
        lambda: trial.make_env(observation="index"),
        lambda: trial.make_vec(2, observation="index"),
    ):
        with pytest.raises(InputError, match=r"Agent\(observation='index'\)"):
            attempt()
