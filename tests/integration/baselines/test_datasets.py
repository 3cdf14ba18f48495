"""A data set is recorded on the policy's own line, in the env's own space, with true probabilities."""

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from flowline_agents import FlowlineVecEnv
from flowline_baselines import evaluate, policy_table
from flowline_gym import InputError
from support import MIXED, make, make_vec
from support.datasets import recorded


def test_a_model_is_recorded_as_it_samples_under_its_normaliser(tmp_path):
    env = VecNormalize(FlowlineVecEnv(make_vec(16, MIXED)))
    PPO("MlpPolicy", env, n_steps=8, n_epochs=1, seed=0).learn(128).save(tmp_path / "model")
    model = PPO.load(tmp_path / "model")
    with pytest.raises(InputError, match="VecNormalize"):
        recorded(model, env=make(MIXED))
    table = policy_table(model, env, deterministic=False)
    _, value, episode = recorded(model, env=env, deterministic=False, observation="index")
    release = table[episode.observations[:-1]]
    np.testing.assert_allclose(
        episode.infos["action_probability"], np.where(episode.actions, release, 1 - release)
    )
    assert value == pytest.approx(evaluate(table, MIXED).value)
    assert 0 < table.min() < table.max() < 1
