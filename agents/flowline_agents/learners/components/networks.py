"""The arguments that our own learners give a Stable-Baselines3 class, from the fields that they share."""

from typing import Any

import torch
from gymnasium.spaces import flatdim
from stable_baselines3.common.vec_env import VecEnv

from flowline_agents.learners.components.schedules import Decay
from flowline_agents.learners.components.soap import Soap
from flowline_gym.lines.base_line import BaseLine


def model_arguments(
    settings: Any, line: BaseLine, env: VecEnv, seed: int, *, small_rewards: bool
) -> dict[str, Any]:
    """The keyword arguments `env`, `gamma`, `seed`, `device`, `policy_kwargs` and any `learning_rate`.

    `small_rewards` says that rewards are scaled so far down that gradients fall below Adam's usual ε.
    """
    network: dict[str, Any] = {}
    if settings.layers is not None:
        inputs = flatdim(env.observation_space) // settings.frames
        least_units = round((settings.units_per_input or 0) * inputs)
        network["net_arch"] = [max(units, least_units) for units in settings.layers]
        network["activation_fn"] = torch.nn.ReLU
    if settings.optimizer == "soap":
        network["optimizer_class"] = Soap
    elif small_rewards:
        network["optimizer_kwargs"] = {"eps": 1e-15}

    gamma = settings.training_gamma(line)
    arguments = {"env": env, "gamma": gamma, "seed": seed, "device": "cpu", "policy_kwargs": network}
    if settings.learning_rate:
        arguments["learning_rate"] = Decay(settings.learning_rate, settings.decay_power)
    return arguments
