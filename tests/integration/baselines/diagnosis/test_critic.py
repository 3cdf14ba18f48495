"""A critic's error is right, whatever was done to its rewards."""

import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from flowline_baselines import check_critic, solve
from support.true_values import LINE, MDP, index_env, true_v


def set_table(layer, table):
    layer.weight.data[:], layer.bias.data[:] = torch.tensor(table.reshape(len(table), -1).T), 0


def test_ppos_critic_is_that_of_its_sampling_policy_at_its_own_discount_and_scale():
    venv = VecNormalize(DummyVecEnv([index_env]), norm_obs=False, clip_reward=1e9)
    model = PPO("MlpPolicy", venv, gamma=0.9, n_steps=64, policy_kwargs={"net_arch": []}, seed=0).learn(64)
    table = np.random.default_rng(0).uniform(0.2, 0.8, len(MDP.R))
    set_table(model.policy.action_net, np.log([1 - table, table]).T)
    set_table(model.policy.value_net, (true_v(table, gamma=0.9) + 1.5) / np.sqrt(venv.ret_rms.var))
    check = check_critic(model)
    assert (check.error, check.bias) == pytest.approx((1.5, 1.5), rel=1e-3)
    assert [note.split()[-1] for note in check.notes] == ["line's.", "scale."]

    venv.training = venv.norm_reward = False
    assert (check_critic(model).bias, check_critic(model).error) == (None, pytest.approx(0, abs=1e-3))


def test_dqns_critic_is_that_of_its_greedy_policy():
    model = DQN("MlpPolicy", index_env(), gamma=MDP.gamma, buffer_size=9, policy_kwargs={"net_arch": []})
    set_table(model.q_net.q_net[0], solve(LINE).Q + 4)
    assert check_critic(model).overestimation == pytest.approx(4, abs=1e-3)
