"""The training loop of our own learners. Each fills in its classes, its env and its schedules."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from gymnasium.spaces import flatdim
from gymnasium.vector import VectorEnv
from stable_baselines3 import DQN, PPO

from flowline_agents.learning.sb3_tools import EachRollout, greedy, silence, stacked, tune_torch, unaided_env
from flowline_agents.learning.settings import Builder, Record
from flowline_agents.learning.shared.aids import aided_env, paying
from flowline_agents.learning.shared.averaging import WeightAverage
from flowline_agents.learning.shared.soap import Soap
from flowline_gym import FlowlineVectorEnv


@dataclass(frozen=True)
class Decay:
    """A learning rate that falls to 0. Saved models refer to this class by module and name."""

    start: float
    power: float

    def __call__(self, remaining: float) -> float:
        return self.start * max(remaining, 0.0) ** self.power


class Parts(NamedTuple):
    """The classes of a model, and the arguments that only they take."""

    algorithm: Any
    policy: Any
    policy_arguments: dict[str, Any]
    arguments: dict[str, Any]


class NetworkBuilder(Builder):
    """As it stands, SB3's own classes."""

    reward_scale: float | None = None  # one job's profit, in the rewards that the env pays
    small_gradients = False  # whether rewards are so scaled that gradients fall below Adam's own ε
    samples = 1  # for each step that SB3 counts
    unseen_steps = 0  # that are taken before SB3 begins to count

    def parts(self) -> Parts:
        """The model's classes."""
        return Parts(PPO if self.settings.algorithm == "ppo" else DQN, "MlpPolicy", {}, {})

    def training_env(self) -> VectorEnv:
        """The vector env to learn from."""
        return aided_env(self.settings, self.line)

    def budget(self) -> int:
        """The steps to ask SB3 for."""
        return -(-(self.settings.steps - self.unseen_steps) // self.samples)

    def before_rollout(self, model: Any, done: float) -> None:
        """Follow the schedules. A loaded model makes new buffers from its attributes, so set those too."""
        if self.settings.entropy:
            model.ent_coef = between(self.settings.entropy, done)
        if self.settings.gae_lambda:
            model.gae_lambda = model.rollout_buffer.gae_lambda = between(self.settings.gae_lambda, done)

    @property
    def model_class(self) -> Any:
        """What loads a saved model."""
        return self.parts().algorithm

    def paying_env(self) -> VectorEnv:
        """An env that pays what the model's critic learned from."""
        own = self.settings
        env = FlowlineVectorEnv(512, self.line, own.observation, information=own.information)
        return paying(env, own, self.line, self.reward_scale)

    def make_model(self, seed: int) -> Any:
        """An untrained model on its env."""
        own, parts = self.settings, self.parts()
        env = stacked(self.training_env(), own.frames)
        arguments = {"device": "cpu", **parts.arguments, **own.sb3}
        if own.learning_rate:
            arguments["learning_rate"] = Decay(own.learning_rate, own.decay_power)
        network = self._network(flatdim(env.observation_space) // own.frames) | parts.policy_arguments
        gamma = own.training_gamma(self.line)
        return parts.algorithm(parts.policy, env, gamma=gamma, seed=seed, policy_kwargs=network, **arguments)

    def _network(self, inputs: int) -> dict[str, Any]:
        own, network = self.settings, dict[str, Any]()
        if own.layers is not None:
            least = round((own.units_per_input or 0) * inputs)
            network.update(net_arch=[max(units, least) for units in own.layers], activation_fn=torch.nn.ReLU)
        if own.optimizer == "soap":
            network.update(optimizer_class=Soap)
        elif self.small_gradients:
            network.update(optimizer_kwargs={"eps": 1e-15})
        return network

    def train(self, seed: int, record: Record) -> tuple[Any, Any]:
        """The final model, and the unaided env to score it in."""
        tune_torch()
        model, budget = self.make_model(seed), self.budget()
        silence(model, self.settings.sb3)
        average = WeightAverage(model.policy, self.settings.averaged_share)
        policy, unaided = greedy(model), unaided_env(self.settings, self.line)

        def offer() -> None:
            record(policy, self.unseen_steps + self.samples * model.num_timesteps, unaided)

        def before_rollout() -> None:
            average.offer(model.num_timesteps / budget)
            self.before_rollout(model, model.num_timesteps / budget)
            offer()

        model.learn(budget, callback=EachRollout(before_rollout), log_interval=None)
        average.apply()
        offer()
        return model, unaided


def between(ends: tuple[float, float], share: float) -> float:
    """The value that lies this share of the way from one end to the other."""
    return ends[0] + (ends[1] - ends[0]) * share
