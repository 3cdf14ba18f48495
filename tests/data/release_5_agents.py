"""An agent whose run release 817a141 stored here. It learns in one env, and is scored in another."""

from stable_baselines3 import PPO

from flowline_agents import Agent, FlowlineVecEnv
from flowline_gym.wrappers import CentreRewards


def train(trial):
    env = FlowlineVecEnv(CentreRewards(trial.make_vec(8), 1.0, 0.5))
    options = {"n_steps": 50, "batch_size": 200, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    model = PPO("MlpPolicy", env, gamma=0.95, seed=trial.seed, **options).learn(trial.steps)
    return model, trial.make_env()


two_envs = Agent("two-envs", train)
