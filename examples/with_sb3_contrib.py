"""Train sb3-contrib's QR-DQN. MaskablePPO is scored exactly too, and RecurrentPPO by Monte Carlo."""

import gymnasium
from sb3_contrib import QRDQN

from flowline_baselines import evaluate

env = gymnasium.make("flowline_gym:Flowline-v0")
print(evaluate(QRDQN("MlpPolicy", env, gamma=env.unwrapped.gamma).learn(300), env).gap)
