"""What every learner on Stable-Baselines3 needs. Nothing here changes an algorithm."""

import importlib
import inspect
import math
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import torch
from gymnasium.vector import VectorEnv
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecFrameStack, VecNormalize

from flowline_agents.sb3.adapter import FlowlineVecEnv
from flowline_gym import FlowlineVectorEnv, InputError
from flowline_gym.errors import require_choice
from flowline_gym.lines.base_line import BaseLine

ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}


def tune_torch() -> None:
    """Set torch up for tiny networks. This is global, so only a process of our own should call it."""
    torch.set_num_threads(1)  # fastest for networks this small, and the same sums on any number of cores
    torch.set_flush_denormal(True)
    torch.distributions.Distribution.set_default_validate_args(False)


def library_class(package: str, name: str) -> Any:
    """An algorithm, as its library ships it."""
    return getattr(importlib.import_module(package), name)


def check_arguments(algorithm: type, arguments: Mapping[str, Any]) -> None:
    """Refuse an entry of `sb3` that the algorithm does not take, or that is text where it must not be."""
    parameters = inspect.signature(algorithm).parameters
    for name, value in arguments.items():
        require_choice("sb3", name, parameters)
        default = parameters[name].default
        if isinstance(default, bool) and not isinstance(value, int):
            raise InputError(f"sb3.{name}: must be true or false, not {value!r}")
        if isinstance(value, str) and "str" not in str(parameters[name].annotation):
            raise InputError(f"sb3.{name}: must be a number, not the text {value!r}")


def stacked(env: VectorEnv, frames: int) -> VecEnv:
    """A Gymnasium vector env as an SB3 `VecEnv`, which shows its last `frames` observations."""
    return VecFrameStack(FlowlineVecEnv(env), frames) if frames > 1 else FlowlineVecEnv(env)


def normalised(env: VecEnv, gamma: float, reward: str) -> VecNormalize:
    """The env with its rewards scaled. Shaped ones are not clipped: their rare large costs are the signal."""
    unclipped: dict[str, Any] = {"clip_reward": math.inf} if reward == "shaped" else {}
    return VecNormalize(env, norm_obs=False, gamma=gamma, **unclipped)


def scoring_env(settings: Any, line: BaseLine) -> Any:
    """An env that shows what a recipe's model saw in training, without the training wrappers."""
    env = FlowlineVectorEnv(1, line, settings.observation, information=settings.information)
    return stacked(env, settings.frames) if settings.frames > 1 else env


def greedy(model: Any) -> Any:
    """A model's policy alone, so that scoring does not compare its env with that of training."""
    return SimpleNamespace(predict=model.predict, observation_space=model.observation_space)


def silence(model: Any, arguments: Mapping[str, Any]) -> None:
    """Unless a log was asked for, keep none: SB3's default leaves a folder in the temporary directory."""
    if not arguments.keys() & {"tensorboard_log", "verbose"}:
        model.set_logger(Logger(None, []))


class EachRollout(BaseCallback):
    """Call a function before each rollout, which is just after each round of updates."""

    def __init__(self, function: Callable[[], object]) -> None:
        super().__init__()
        self.function = function

    def _on_rollout_start(self) -> None:
        self.function()

    def _on_step(self) -> bool:
        return True
