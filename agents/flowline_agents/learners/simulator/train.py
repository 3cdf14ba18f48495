"""Training SB3's PPO or DQN under the training wrappers."""

import math
from typing import Any

from stable_baselines3 import DQN, PPO

from flowline_agents.learners.components.averaging import WeightAverage
from flowline_agents.learners.components.networks import model_arguments
from flowline_agents.learners.components.schedules import anneal_ppo
from flowline_agents.learners.components.wrapped_envs import (
    sampling_env,
    with_random_starts,
    with_shaped_rewards,
)
from flowline_agents.learners.settings import Record, reward_unit
from flowline_agents.learners.simulator.dqn_parts import DuelingPolicy, PairedBuffer
from flowline_agents.learners.simulator.settings import SimulatorSettings
from flowline_agents.sb3.tools import EachRollout, greedy, scoring_env, silence, stacked, tune_torch
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.wrappers import BothActions


def train(settings: SimulatorSettings, line: BaseLine, seed: int, record: Record) -> tuple[Any, Any]:
    """The trained model, and the env without those wrappers to score it in."""
    tune_torch()
    model = make_model(settings, line, seed)
    silence(model, settings.sb3)
    steps_per_action = 2 if settings.both_actions else 1  # SB3 counts only the action that was taken
    budget = math.ceil(settings.steps / steps_per_action)
    average = WeightAverage(model.policy, settings.averaged_share)
    policy, plain_env = greedy(model), scoring_env(settings, line)

    def before_rollout() -> None:
        done = model.num_timesteps / budget
        average.offer(done)
        anneal_ppo(model, done, settings.entropy, settings.gae_lambda)
        record(policy, steps_per_action * model.num_timesteps, plain_env)

    model.learn(budget, callback=EachRollout(before_rollout), log_interval=None)
    average.apply()
    record(policy, steps_per_action * model.num_timesteps, plain_env)
    return model, plain_env


def make_model(settings: SimulatorSettings, line: BaseLine, seed: int) -> Any:
    """An untrained model on its env."""
    envs = sampling_env(settings, line, time_limit=not settings.random_starts)
    envs = with_shaped_rewards(envs, settings, line)
    if settings.both_actions:
        envs = BothActions(envs)
    if settings.random_starts:
        envs = with_random_starts(envs, line)

    env = stacked(envs, settings.frames)
    arguments = model_arguments(settings, line, env, seed, small_rewards=bool(settings.reward_scale))
    if settings.dueling:
        arguments["policy_kwargs"]["profit"] = settings.reward_scale or reward_unit(line)
    if settings.both_actions:
        arguments["replay_buffer_class"] = PairedBuffer
    algorithm: Any = PPO if settings.algorithm == "ppo" else DQN
    return algorithm(DuelingPolicy if settings.dueling else "MlpPolicy", **arguments | settings.sb3)
