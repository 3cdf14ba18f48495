"""Training the sampled learner: relative values, from sampled targets."""

from typing import Any

from stable_baselines3.common.buffers import NStepReplayBuffer

from flowline_agents.learners.components.aids import sampling_env, with_random_starts, with_shaped_rewards
from flowline_agents.learners.components.averaging import WeightAverage
from flowline_agents.learners.components.networks import model_arguments
from flowline_agents.learners.components.relative import RewardScale
from flowline_agents.learners.components.relative_dqn import RelativeDQN, RobustPolicy
from flowline_agents.learners.components.relative_ppo import RelativePPO, RelativeRollouts, TwoActionPolicy
from flowline_agents.learners.components.schedules import anneal_ppo, between
from flowline_agents.learners.settings import Record
from flowline_agents.legacy.sampled.exogenous_reward import WithoutExogenousReward
from flowline_agents.legacy.sampled.settings import SampledSettings
from flowline_agents.sb3.tools import EachRollout, greedy, scoring_env, silence, stacked, tune_torch
from flowline_gym.lines.base_line import BaseLine


def train(settings: SampledSettings, line: BaseLine, seed: int, record: Record) -> tuple[Any, Any]:
    """The trained model, and the env to score it in."""
    tune_torch()
    model = make_model(settings, line, seed)
    silence(model, settings.sb3)
    test_steps = settings.test_steps * settings.num_envs  # taken in the first reset, before SB3 counts any
    budget = settings.steps - test_steps
    average = WeightAverage(model.policy, settings.averaged_share)
    policy, curve_env = greedy(model), scoring_env(settings, line)

    def before_rollout() -> None:
        done = model.num_timesteps / budget
        average.offer(done)
        anneal_ppo(model, done, settings.entropy, settings.gae_lambda)
        if settings.return_steps:  # a loaded model makes a new buffer from its arguments, so set both
            n_steps = round(between(settings.return_steps, min(2 * done, 1)))
            model.replay_buffer_kwargs["n_steps"] = model.replay_buffer.n_steps = n_steps
        record(policy, test_steps + model.num_timesteps, curve_env)

    model.learn(budget, callback=EachRollout(before_rollout), log_interval=None)
    average.apply()
    record(policy, test_steps + model.num_timesteps, curve_env)
    return model, curve_env


def make_model(settings: SampledSettings, line: BaseLine, seed: int) -> Any:
    """An untrained model on its env."""
    envs = sampling_env(settings, line, time_limit=False)
    if settings.exogenous_test:
        envs = WithoutExogenousReward(envs, settings.test_steps)
    envs = with_shaped_rewards(envs, settings, line)
    if settings.random_starts:
        envs = with_random_starts(envs, line)

    arguments = model_arguments(settings, line, stacked(envs, settings.frames), seed, small_rewards=True)
    spread = settings.reward_spread
    if settings.algorithm == "ppo":
        arguments["rollout_buffer_class"] = RelativeRollouts
        arguments["rollout_buffer_kwargs"] = {"spread": spread, "scale": RewardScale(spread)}
        return model_class(settings)(TwoActionPolicy, **arguments | settings.sb3)

    arguments["policy_kwargs"]["clip"] = settings.error_clip or 1e9
    arguments.update(spread=spread, replay_buffer_kwargs={"handle_timeout_termination": False})
    if settings.return_steps:
        arguments["replay_buffer_class"] = NStepReplayBuffer
        arguments["replay_buffer_kwargs"].update(n_steps=settings.return_steps[0], gamma=arguments["gamma"])
    return model_class(settings)(RobustPolicy, **arguments | settings.sb3)


def model_class(settings: SampledSettings) -> Any:
    """The class that loads a saved model."""
    return RelativePPO if settings.algorithm == "ppo" else RelativeDQN
