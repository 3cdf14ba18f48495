"""Train PPO on a family of lines, and score it on lines that it has not seen."""

import gymnasium
from stable_baselines3 import PPO

from flowline_agents import FlowlineVecEnv
from flowline_baselines import evaluate_family
from flowline_gym import line_family

vary = {"holding_cost": (0.25, 2.0), "station2.failure_rate": (0.02, 0.3)}
seen = line_family("three-failures", vary, count=64, seed=0)
unseen = line_family("three-failures", vary, count=4, seed=1)

envs = gymnasium.make_vec("flowline_gym:FlowlineFamily-v0", 256, lines=seen, context=True)
model = PPO("MlpPolicy", FlowlineVecEnv(envs), gamma=seen[0].gamma, n_steps=16, batch_size=1024).learn(8192)

print([score.gap for score in evaluate_family(model, envs, unseen)])
