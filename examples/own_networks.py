"""Score a torch module, as CleanRL has, and a table of action values.

The actor is scored twice: by its likeliest action, and as it samples.
"""

import gymnasium
import numpy as np
import torch
from torch import nn

from flowline_baselines import evaluate

env = gymnasium.make("flowline_gym:Flowline-v0")
actor = nn.Sequential(nn.Linear(env.observation_space.shape[0], 64), nn.Tanh(), nn.Linear(64, 2)).eval()
print(evaluate(lambda seen: actor(torch.as_tensor(seen)).argmax(1), env).gap)
print(evaluate(lambda seen: actor(torch.as_tensor(seen)).softmax(1)[:, 1], env).gap)

env = gymnasium.make("flowline_gym:Flowline-v0", observation="index")
q = np.zeros((env.observation_space.n, 2))
print(evaluate(lambda index: q[index].argmax(1), env).gap)
