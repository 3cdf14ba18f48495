"""The vector env that a recipe trains on."""

from gymnasium.vector import VectorEnv

from flowline_agents.learning.exogenous import WithoutExogenousReward
from flowline_agents.learning.experience import Experience
from flowline_agents.learning.settings import Recipe, reward_unit
from flowline_gym import FlowlineVectorEnv
from flowline_gym.envs.vector import EPISODE_STEPS
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.wrappers import BothActions, CentreRewards, EvenSampling, FinishJobs, RandomStarts


def training_env(recipe: Recipe, line: BaseLine) -> VectorEnv:
    """The native vector env under the recipe's aids, which are scaled by the line's rates alone."""
    env: VectorEnv = FlowlineVectorEnv(
        recipe.num_envs,
        line,
        recipe.observation,
        information=recipe.information,
        max_episode_steps=None if recipe.random_starts or recipe.family == "plain" else EPISODE_STEPS,
    )
    unit, rate = reward_unit(line), line.uniformization_rate
    if recipe.even_sampling:
        env = EvenSampling(env)
    if recipe.exogenous_test and not recipe.doubt:
        env = WithoutExogenousReward(env, recipe.test_steps)
    if recipe.idle_penalty:
        env = FinishJobs(env, recipe.idle_penalty * unit)
    if recipe.reward_centre or recipe.reward_scale:
        full_profit = line.profit * line.capacity / rate
        env = CentreRewards(env, recipe.reward_centre * full_profit, (recipe.reward_scale or unit) / unit)
    if recipe.both_actions:
        env = BothActions(env)
    if recipe.random_starts:
        steps_per_job = rate / (line.pace.machines * line.pace.processing_rate)
        env = RandomStarts(env, max(128, round(20 * steps_per_job)))
    return Experience(env, recipe.test_steps, recipe.frames, recipe.rollout_steps) if recipe.doubt else env


def paying_env(recipe: Recipe, line: BaseLine) -> VectorEnv:
    """The env with just those of a recipe's aids that fix what a state and an action pay."""
    others = {
        "even_sampling": False,
        "random_starts": False,
        "both_actions": False,
        "exogenous_test": 0,
        "doubt": 0,
    }
    return training_env(recipe.updated({**others, "num_envs": 512}), line)
