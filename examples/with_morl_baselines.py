"""Score MORL-Baselines' Envelope Q-learning at 11 weights, beside never and always releasing."""

from functools import partial

import gymnasium
import numpy as np
import torch
from morl_baselines.multi_policy.envelope.envelope import Envelope

from flowline_baselines import evaluate_front

env = gymnasium.make("flowline_baselines:FlowlineMO-v0", line="one-failure")
seed = 0
for set_seed in (np.random.seed, torch.manual_seed, env.action_space.seed):
    set_seed(seed)
env.reset(seed=seed)
settings = {"learning_rate": 1e-3, "net_arch": [64, 64], "batch_size": 32, "per": False}
agent = Envelope(env, gamma=0.95, initial_epsilon=0.3, seed=seed, log=False, device="cpu", **settings)
agent.train(total_timesteps=10_000)

weights = [np.array([share, 1 - share]) for share in np.linspace(0, 1, 11)]
learned = evaluate_front([partial(agent.eval, w=each) for each in weights], env, gamma=0.95)
extremes = evaluate_front([lambda seen: 0, lambda seen: 1], env, gamma=0.95)
print(learned.utility_loss, extremes.utility_loss)
