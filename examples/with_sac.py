"""Train Stable-Baselines3's SAC on the first station's rate. Its deterministic rates are scored exactly."""

import gymnasium
from stable_baselines3 import SAC

from flowline_baselines import evaluate

env = gymnasium.make("flowline_gym:Flowline-v0", action="rate")
print(evaluate(SAC("MlpPolicy", env, gamma=env.unwrapped.gamma).learn(120), env).gap)
