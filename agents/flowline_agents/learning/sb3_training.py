"""Training Stable-Baselines3's PPO and DQN by a recipe."""

import inspect
import warnings
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import torch
from gymnasium.spaces import flatdim
from gymnasium.vector import VectorEnv
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecFrameStack

from flowline_agents.learning.adapter import FlowlineVecEnv
from flowline_agents.learning.averaging import WeightAverage
from flowline_agents.learning.callbacks import EachRollout
from flowline_agents.learning.experience import Experience
from flowline_agents.learning.families import parts_of
from flowline_agents.learning.settings import Recipe
from flowline_agents.learning.soap import Soap
from flowline_agents.learning.training_env import training_env
from flowline_agents.learning.trial import Trial
from flowline_gym import FlowlineVectorEnv, InputError
from flowline_gym.envs.stacks import layers_of
from flowline_gym.errors import require_choice
from flowline_gym.lines.base_line import BaseLine


@dataclass(frozen=True)
class Decay:
    """A learning rate that falls to 0. Saved models refer to this class by module and name."""

    start: float
    power: float

    def __call__(self, remaining: float) -> float:
        return self.start * max(remaining, 0.0) ** self.power


def check_arguments(recipe: Recipe) -> None:
    """Refuse an entry of `sb3` that the algorithm does not take, or that is text where it must not be."""
    parameters = inspect.signature(PPO if recipe.algorithm == "ppo" else DQN).parameters
    for name, value in recipe.sb3.items():
        require_choice("sb3", name, parameters)
        default = parameters[name].default
        if isinstance(default, bool) and not isinstance(value, int):
            raise InputError(f"sb3.{name}: must be true or false, not {value!r}")
        if isinstance(value, str) and "str" not in str(parameters[name].annotation):
            raise InputError(f"sb3.{name}: must be a number, not the text {value!r}")


def stacked(env: VectorEnv, frames: int) -> VecEnv:
    """A vector env as SB3 takes it, showing its last `frames` observations."""
    return VecFrameStack(FlowlineVecEnv(env), frames) if frames > 1 else FlowlineVecEnv(env)


def unaided_env(recipe: Recipe, line: BaseLine) -> Any:
    """The env to score a recipe's model in. Many copies speed up the probing of its frames."""
    env = FlowlineVectorEnv(256, line, recipe.observation, information=recipe.information)
    return stacked(env, recipe.frames) if recipe.frames > 1 else env


def make_model(recipe: Recipe, line: BaseLine, seed: int) -> Any:
    """An untrained model on the recipe's env."""
    env = stacked(training_env(recipe, line), recipe.frames)
    parts, inputs = parts_of(recipe, line), flatdim(env.observation_space) // recipe.frames
    arguments = {"device": "cpu", **parts.arguments, **recipe.sb3}
    if recipe.learning_rate:
        arguments["learning_rate"] = Decay(recipe.learning_rate, recipe.decay_power)
    with warnings.catch_warnings():
        if recipe.doubt:  # its minibatches are counted, so they need not divide a rollout
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        return parts.algorithm(
            parts.policy,
            env,
            gamma=recipe.training_gamma(line),
            seed=seed,
            policy_kwargs=_network(recipe, inputs) | parts.policy_arguments,
            **arguments,
        )


def _network(recipe: Recipe, inputs: int) -> dict[str, Any]:
    network: dict[str, Any] = {}
    if recipe.layers is not None:
        least = round((recipe.units_per_input or 0) * inputs)
        network.update(net_arch=[max(units, least) for units in recipe.layers], activation_fn=torch.nn.ReLU)
    if recipe.optimizer == "soap":
        network.update(optimizer_class=Soap)
    elif recipe.reward_scale or recipe.reward_spread:
        network.update(optimizer_kwargs={"eps": 1e-15})  # scaled rewards give gradients below Adam's own ε
    return network


def tune_torch() -> None:
    """Set torch up for tiny networks. This is global, so only a process of our own should call it."""
    torch.set_num_threads(1)  # fastest for networks this small, and the same sums on any number of cores
    torch.set_flush_denormal(True)
    torch.distributions.Distribution.set_default_validate_args(False)


def train_sb3(recipe: Recipe, trial: Trial) -> tuple[Any, Any]:
    """Train for the recipe's steps. Returns the final model, and the unaided env to score it in."""
    tune_torch()
    model = make_model(recipe, trial.line, trial.seed)
    if not recipe.sb3.keys() & {"tensorboard_log", "verbose"}:
        model.set_logger(Logger(None, []))  # SB3's default leaves a folder in the temporary directory
    samples = 2 if recipe.both_actions else 1  # for each step that SB3 counts
    tested = recipe.test_steps * recipe.num_envs  # steps that SB3 does not see
    budget = -(-(recipe.steps - tested) // samples)
    if recipe.doubt:  # whole rollouts only, so that it is never passed
        budget -= budget % (recipe.rollout_steps * recipe.num_envs)
    average = WeightAverage(model.policy, recipe.averaged_share)
    # The curve is scored on the unaided env, with no need to check that against the model's own each time.
    greedy = SimpleNamespace(predict=model.predict, observation_space=model.observation_space)
    unaided = unaided_env(recipe, trial.line)

    def before_rollout() -> None:
        done = model.num_timesteps / budget
        average.offer(done)
        if recipe.doubt and model.expansion is None:
            model.expand(_experience(model), recipe.doubt)
        # A loaded model makes new buffers from its own attributes, so those are kept up too.
        if recipe.entropy:
            model.ent_coef = _between(*recipe.entropy, done)
        if recipe.gae_lambda:
            model.gae_lambda = model.rollout_buffer.gae_lambda = _between(*recipe.gae_lambda, done)
        if recipe.return_steps:
            steps = round(_between(*recipe.return_steps, min(2 * done, 1)))
            model.replay_buffer_kwargs["n_steps"] = model.replay_buffer.n_steps = steps
        trial.record(greedy, tested + samples * model.num_timesteps, unaided)

    model.learn(budget, callback=EachRollout(before_rollout), log_interval=None)
    average.apply()
    trial.record(greedy, tested + samples * model.num_timesteps, unaided)
    return model, unaided


def _experience(model: Any) -> Experience:
    return next(layer for layer in layers_of(model.get_env()) if isinstance(layer, Experience))


def _between(first: float, last: float, share: float) -> float:
    return first + (last - first) * share
