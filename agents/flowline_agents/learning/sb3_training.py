"""Training Stable-Baselines3's PPO and DQN by a recipe."""

import inspect
from dataclasses import dataclass
from typing import Any

import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger

from flowline_agents.learning.adapter import FlowlineVecEnv
from flowline_agents.learning.callbacks import EachRollout
from flowline_agents.learning.dqn_parts import DuelingPolicy, PairedBuffer
from flowline_agents.learning.recipes import Recipe, reward_unit, training_gamma
from flowline_agents.learning.soap import Soap
from flowline_agents.learning.training_env import training_env
from flowline_agents.learning.trial import Trial
from flowline_gym import Line
from flowline_gym.errors import require_choice

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "dqn": DQN}


@dataclass(frozen=True)
class Decay:
    """A learning rate that falls to 0. Saved models refer to this class by module and name."""

    start: float
    power: float

    def __call__(self, remaining: float) -> float:
        return self.start * max(remaining, 0.0) ** self.power


def check_arguments(recipe: Recipe) -> None:
    """Refuse an entry of `sb3` that the algorithm does not take."""
    for name in recipe.sb3:
        require_choice("sb3", name, inspect.signature(ALGORITHMS[recipe.algorithm]).parameters)


def make_model(recipe: Recipe, line: Line, seed: int) -> Any:
    """An untrained model on the recipe's env."""
    policy: Any = "MlpPolicy"
    network: dict[str, Any] = {}
    arguments: dict[str, Any] = {"device": "cpu", **recipe.sb3}
    if recipe.layers is not None:
        network.update(net_arch=list(recipe.layers), activation_fn=torch.nn.ReLU)
    if recipe.optimizer == "soap":
        network.update(optimizer_class=Soap)
    elif recipe.reward_scale:
        network.update(optimizer_kwargs={"eps": 1e-15})  # scaled rewards give gradients below Adam's own ε
    if recipe.dueling:
        policy, network["profit"] = DuelingPolicy, recipe.reward_scale or reward_unit(line)
    if recipe.both_actions:
        arguments["replay_buffer_class"] = PairedBuffer
    if recipe.learning_rate:
        arguments["learning_rate"] = Decay(recipe.learning_rate, recipe.decay_power)
    return ALGORITHMS[recipe.algorithm](
        policy,
        FlowlineVecEnv(training_env(recipe, line)),
        gamma=training_gamma(line, recipe.gamma),
        seed=seed,
        policy_kwargs=network,
        **arguments,
    )


def tune_torch() -> None:
    """Set torch up for tiny networks. This is global, so only a process of our own should call it."""
    torch.set_num_threads(1)  # fastest for networks this small, and the same sums on any number of cores
    torch.set_flush_denormal(True)
    torch.distributions.Distribution.set_default_validate_args(False)


def train_sb3(recipe: Recipe, trial: Trial) -> Any:
    """Train for the recipe's steps, and return the final model."""
    tune_torch()
    model = make_model(recipe, trial.line, trial.seed)
    if not recipe.sb3.keys() & {"tensorboard_log", "verbose"}:
        model.set_logger(Logger(None, []))  # SB3's default leaves a folder in the temporary directory
    samples = 2 if recipe.both_actions else 1  # for each step that SB3 counts
    budget = -(-recipe.steps // samples)

    def before_rollout() -> None:
        done = model.num_timesteps / budget
        if recipe.entropy:
            model.ent_coef = _between(*recipe.entropy, done)
        if recipe.gae_lambda:
            model.rollout_buffer.gae_lambda = _between(*recipe.gae_lambda, done)
        trial.record(model, samples * model.num_timesteps)

    model.learn(budget, callback=EachRollout(before_rollout), log_interval=None)
    trial.record(model, samples * model.num_timesteps)
    return model


def _between(first: float, last: float, share: float) -> float:
    return first + (last - first) * share
