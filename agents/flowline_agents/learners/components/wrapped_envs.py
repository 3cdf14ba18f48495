"""The vector env under the training wrappers, which are scaled by the line's rates."""

from typing import Any

from gymnasium.vector import VectorEnv

from flowline_agents.learners.settings import reward_unit
from flowline_gym import FlowlineVectorEnv
from flowline_gym.envs.vector import EPISODE_STEPS
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.wrappers import CentreRewards, EvenSampling, FinishJobs, RandomStarts


def sampling_env(settings: Any, line: BaseLine, *, time_limit: bool) -> VectorEnv:
    """The bare vector env, under `EvenSampling` if the field `even_sampling` asks for it."""
    env = FlowlineVectorEnv(
        settings.num_envs,
        line,
        settings.observation,
        information=settings.information,
        max_episode_steps=EPISODE_STEPS if time_limit else None,
        start_empty=not time_limit,  # with no episodes, a reset clears away an experiment
    )
    return EvenSampling(env) if settings.even_sampling else env


def with_shaped_rewards(env: VectorEnv, settings: Any, line: BaseLine) -> VectorEnv:
    """The env under the wrappers that change rewards: `idle_penalty`, `reward_centre` and `reward_scale`."""
    unit, reward_scale = reward_unit(line), getattr(settings, "reward_scale", None)
    if settings.idle_penalty:
        env = FinishJobs(env, settings.idle_penalty * unit)
    if settings.reward_centre or reward_scale:
        profit_at_capacity = line.profit * line.capacity / line.uniformization_rate
        env = CentreRewards(env, settings.reward_centre * profit_at_capacity, (reward_scale or unit) / unit)
    return env


def with_random_starts(env: VectorEnv, line: BaseLine) -> VectorEnv:
    """The env with each copy restarted in a random state after about 20 jobs' time."""
    steps_per_job = line.uniformization_rate / (line.pace.machines * line.pace.processing_rate)
    return RandomStarts(env, max(128, round(20 * steps_per_job)))


def critic_env(settings: Any, line: BaseLine) -> VectorEnv:
    """An env that pays the rewards which a trained model's critic learned from."""
    env = FlowlineVectorEnv(512, line, settings.observation, information=settings.information)
    return with_shaped_rewards(env, settings, line)
