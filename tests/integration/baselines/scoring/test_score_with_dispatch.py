"""Scores, losses and critics on a line with `dispatch`, against dense algebra on the exported matrices."""

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from flowline_agents import FlowlineVecEnv
from flowline_baselines import (
    check_critic,
    evaluate,
)
from support import DISPATCHING, make_vec
from support.dispatch_values import MDP, SIZE, action_values, values


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO, DQN])
def test_sb3_models_are_scored_as_they_act_and_their_critics_checked(algorithm, normalised):
    env = FlowlineVecEnv(make_vec(64, DISPATCHING))
    env = VecNormalize(env, norm_obs=False, clip_reward=1e9) if normalised else env
    options = {"buffer_size": 640} if algorithm is DQN else {"n_steps": 4, "n_epochs": 1}
    model = algorithm("MlpPolicy", env, gamma=MDP.gamma, seed=0, **options).learn(256)
    everywhere = make_vec(SIZE, DISPATCHING)
    seen = everywhere.reset(options={"state": MDP.states})[0]
    masks = {"action_masks": everywhere.unwrapped.action_masks()} if algorithm is MaskablePPO else {}
    greedy = np.eye(6)[model.predict(seen, deterministic=True, **masks)[0]]
    with torch.no_grad():
        if algorithm is DQN:
            sampling = (1 - model.exploration_rate) * greedy + model.exploration_rate / 6
            said, truth, judged = model.q_net(torch.tensor(seen)).numpy(), action_values(greedy), greedy
        else:
            judged = sampling = model.policy.get_distribution(
                torch.tensor(seen), **masks
            ).distribution.probs.numpy()
            said, truth = model.policy.predict_values(torch.tensor(seen)).numpy(), values(sampling)[:, None]
    assert evaluate(model).value == pytest.approx(values(greedy)[0], abs=1e-9)
    assert evaluate(model, deterministic=False).value == pytest.approx(values(sampling)[0], rel=1e-4)
    scale = np.sqrt(env.ret_rms.var + env.epsilon) if normalised else 1
    bias = evaluate(judged, DISPATCHING).visits @ (scale * said - truth).mean(axis=1)
    assert check_critic(model).bias == pytest.approx(bias, rel=1e-3)
