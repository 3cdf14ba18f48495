"""An agent whose run release e77507f stored in this folder, with its masked model and its env."""

from sb3_contrib import MaskablePPO

from flowline_agents import Agent, FlowlineVecEnv


def train(trial):
    env = FlowlineVecEnv(trial.make_vec(8))
    options = {"n_steps": 50, "batch_size": 200, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    return MaskablePPO("MlpPolicy", env, gamma=0.95, seed=trial.seed, **options).learn(trial.steps)


masked = Agent("masked", train)
