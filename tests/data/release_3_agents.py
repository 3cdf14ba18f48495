"""An agent whose run release 5433337 stored in this folder, with its model and its env."""

from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecNormalize

from flowline_agents import Agent, FlowlineVecEnv


def train(trial):
    env = VecNormalize(FlowlineVecEnv(trial.make_vec(8)), gamma=trial.line.gamma)
    network = {"net_arch": [8]}
    return A2C("MlpPolicy", env, gamma=env.gamma, seed=trial.seed, policy_kwargs=network).learn(trial.steps)


normalised = Agent("normalised", train)
