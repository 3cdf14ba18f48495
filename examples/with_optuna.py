"""Tune PPO with Optuna, on what the env pays, as a real plant would have to.

If you tune on the exact gap, report on other seeds and lines.
"""

import gymnasium
import optuna
from stable_baselines3 import PPO

from flowline_agents import FlowlineVecEnv
from flowline_baselines import evaluate


def new_model(learning_rate, seed):
    envs = gymnasium.make_vec("flowline_gym:Flowline-v0", 32)
    settings = {"gamma": envs.unwrapped.gamma, "n_steps": 16, "batch_size": 256, "seed": seed}
    return PPO("MlpPolicy", FlowlineVecEnv(envs), learning_rate, **settings)


def sampled_return(model):
    envs = gymnasium.make_vec("flowline_gym:Flowline-v0", 256)
    seen, total = envs.reset(seed=0)[0], 0.0
    for step in range(200):
        seen, rewards, *_ = envs.step(model.predict(seen, deterministic=True)[0])
        total += envs.unwrapped.gamma**step * rewards.mean()
    return total


def objective(trial):
    model = new_model(trial.suggest_float("learning_rate", 1e-5, 1e-2, log=True), seed=100)
    for stage in range(3):
        model.learn(1024, reset_num_timesteps=False)
        trial.report(earned := sampled_return(model), stage)
        if trial.should_prune():
            raise optuna.TrialPruned
    return earned


pruner, sampler = optuna.pruners.MedianPruner(n_startup_trials=2), optuna.samplers.TPESampler(seed=0)
study = optuna.create_study(direction="maximize", pruner=pruner, sampler=sampler)
study.optimize(objective, n_trials=8)
print(evaluate(new_model(**study.best_params, seed=0).learn(3072)).gap)  # on a seed that was not tuned on
