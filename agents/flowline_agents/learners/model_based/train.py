"""Training the model-based agents: count transitions, and fit a network to targets from those counts.

They only call `reset` and `step`, and are told only the line's γ. A network chooses their actions, but they
are not PPO and DQN.

1. They find the part of the observation that no action affects, which is the failures and repairs. For the
   first `exogenous_test` of the budget, half the copies idle and half run. benchmarks/exogenous.toml shows
   what that is worth. On a line that seldom fails, these steps may not meet every failure type.
2. They count every later step, which makes a model of the line.
3. Their targets look many steps ahead in that model, and lean on the network where counts are few. Values are
   relative, so they need no discount.
4. The network is fitted to those targets, by DQN's loss or PPO's clipped update.

A saved model holds no counts, so it goes on from sampled steps if you train it further.
"""

import warnings
from typing import Any

from flowline_agents.learners.components.averaging import WeightAverage
from flowline_agents.learners.components.networks import model_arguments
from flowline_agents.learners.components.relative import RewardScale
from flowline_agents.learners.components.relative_ppo import TwoActionPolicy
from flowline_agents.learners.components.schedules import anneal_ppo
from flowline_agents.learners.components.wrapped_envs import sampling_env, with_shaped_rewards
from flowline_agents.learners.model_based.expanding import (
    ExpandingDQN,
    ExpandingPPO,
    LastFrameAndAge,
    ScaledPolicy,
    ShortEpochs,
)
from flowline_agents.learners.model_based.experience import Experience
from flowline_agents.learners.model_based.settings import ModelSettings
from flowline_agents.learners.settings import Record
from flowline_agents.sb3.tools import EachRollout, greedy, scoring_env, silence, stacked, tune_torch
from flowline_gym.envs.stacks import layers_of
from flowline_gym.lines.base_line import BaseLine


def train(settings: ModelSettings, line: BaseLine, seed: int, record: Record) -> tuple[Any, Any]:
    """The trained model, and the env to score it in."""
    tune_torch()
    model = make_model(settings, line, seed)
    silence(model, settings.sb3)
    experience = next(layer for layer in layers_of(model.get_env()) if isinstance(layer, Experience))
    test_steps = settings.test_steps * settings.num_envs  # taken in the first reset, before SB3 counts any
    budget = settings.steps - test_steps
    budget -= budget % (settings.rollout_steps * settings.num_envs)  # whole rollouts, so it is never passed
    average = WeightAverage(model.policy, settings.averaged_share)
    policy, curve_env = greedy(model), scoring_env(settings, line)

    def before_rollout() -> None:
        done = model.num_timesteps / budget
        average.offer(done)
        if model.expansion is None:  # the test for exogenous features has just ended
            model.expand(experience, settings.doubt)
        anneal_ppo(model, done, settings.entropy)
        record(policy, test_steps + model.num_timesteps, curve_env)

    model.learn(budget, callback=EachRollout(before_rollout), log_interval=None)
    average.apply()
    record(policy, test_steps + model.num_timesteps, curve_env)
    return model, curve_env


def make_model(settings: ModelSettings, line: BaseLine, seed: int) -> Any:
    """An untrained model, on an env that counts its transitions."""
    envs = with_shaped_rewards(sampling_env(settings, line, time_limit=False), settings, line)
    envs = Experience(envs, settings.test_steps, settings.frames, settings.rollout_steps)

    arguments = model_arguments(settings, line, stacked(envs, settings.frames), seed, small_rewards=True)
    network, spread = arguments["policy_kwargs"], settings.reward_spread
    if settings.frames > 1:
        network["features_extractor_class"] = LastFrameAndAge
        network["features_extractor_kwargs"] = {"frames": settings.frames}
    if settings.algorithm == "dqn":
        network["clip"] = settings.error_clip or 1e9
        arguments["replay_buffer_kwargs"] = {"handle_timeout_termination": False}
        arguments.update(spread=spread, train_freq=settings.rollout_steps, gradient_steps=settings.updates)
        arguments.update(settings.sb3)
        return ExpandingDQN(ScaledPolicy, **arguments)

    buffer = {"spread": spread, "scale": RewardScale(spread), "batches": settings.updates}
    arguments.update(
        n_steps=settings.rollout_steps, rollout_buffer_class=ShortEpochs, rollout_buffer_kwargs=buffer
    )
    arguments.update(settings.sb3)
    with warnings.catch_warnings():  # the minibatches are counted, so they need not divide a rollout
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        return ExpandingPPO(TwoActionPolicy, **arguments)
