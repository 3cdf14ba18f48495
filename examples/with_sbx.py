"""Train and score SBX's PPO. SBX is Stable-Baselines3 in JAX, and its models have the same `predict`."""

import gymnasium
import sbx

from flowline_baselines import evaluate

env = gymnasium.make("flowline_gym:Flowline-v0")
print(evaluate(sbx.PPO("MlpPolicy", env, gamma=env.unwrapped.gamma, n_steps=256).learn(256), env).gap)
