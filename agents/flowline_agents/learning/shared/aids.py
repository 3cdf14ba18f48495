"""The vector env under a recipe's training aids, which are scaled by the line's rates alone."""

from collections.abc import Callable

from gymnasium.vector import VectorEnv

from flowline_agents.learning.settings import reward_unit
from flowline_agents.learning.shared.settings import Aids
from flowline_gym import FlowlineVectorEnv
from flowline_gym.envs.vector import EPISODE_STEPS
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.wrappers import CentreRewards, EvenSampling, FinishJobs, RandomStarts

Wrap = Callable[[VectorEnv], VectorEnv]


def aided_env(
    aids: Aids,
    line: BaseLine,
    *,
    endless: bool = False,
    reward_scale: float | None = None,
    innermost: Wrap | None = None,
    before_starts: Wrap | None = None,
) -> VectorEnv:
    """A learner may add a wrapper of its own beneath the aids that pay, and one beneath the restarts."""
    limit = None if aids.random_starts or endless else EPISODE_STEPS
    env: VectorEnv = FlowlineVectorEnv(
        aids.num_envs, line, aids.observation, information=aids.information, max_episode_steps=limit
    )
    if aids.even_sampling:
        env = EvenSampling(env)
    env = paying(innermost(env) if innermost else env, aids, line, reward_scale)
    if before_starts:
        env = before_starts(env)
    if aids.random_starts:
        steps_per_job = line.uniformization_rate / (line.pace.machines * line.pace.processing_rate)
        env = RandomStarts(env, max(128, round(20 * steps_per_job)))
    return env


def paying(env: VectorEnv, aids: Aids, line: BaseLine, reward_scale: float | None) -> VectorEnv:
    """An env under just those aids that fix what a state and an action pay."""
    unit = reward_unit(line)
    if aids.idle_penalty:
        env = FinishJobs(env, aids.idle_penalty * unit)
    if aids.reward_centre or reward_scale:
        full_profit = line.profit * line.capacity / line.uniformization_rate
        env = CentreRewards(env, aids.reward_centre * full_profit, (reward_scale or unit) / unit)
    return env
