"""Training PPO on rewards that are charged for missing the target, by a multiplier that adapts."""

from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule

from flowline_agents.learners.lagrangian.settings import LagrangianSettings
from flowline_agents.learners.settings import Record
from flowline_agents.sb3.adapter import FlowlineVecEnv
from flowline_agents.sb3.tools import ACTIVATIONS, EachRollout, normalised, silence, tune_torch
from flowline_gym import FlowlineVectorEnv
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.wrappers import LagrangianRewards


def train(settings: LagrangianSettings, line: BaseLine, seed: int, record: Record) -> Any:
    """The trained model, which holds its env. Its episodes never end, as the target is for the long run."""
    tune_torch()
    gamma = settings.training_gamma(line)
    modes: dict[str, Any] = {"observation": settings.observation, "information": settings.information}
    envs = FlowlineVectorEnv(settings.num_envs, line, **modes, reward=settings.reward, max_episode_steps=None)
    charged = LagrangianRewards(envs, settings.multiplier_rate, settings.damping, settings.window)
    env = normalised(FlowlineVecEnv(charged), gamma, settings.reward)

    arguments: dict[str, Any] = {"device": "cpu", **settings.sb3}
    model = PPO(
        "MlpPolicy",
        env,
        gamma=gamma,
        seed=seed,
        learning_rate=LinearSchedule(settings.learning_rate, 0.0, 1.0),
        policy_kwargs={"net_arch": list(settings.layers), "activation_fn": ACTIVATIONS[settings.activation]},
        **arguments,
    )
    silence(model, settings.sb3)

    curve = EachRollout(lambda: record(model, model.num_timesteps))
    return model.learn(settings.steps - settings.steps % settings.rollout, callback=curve)
