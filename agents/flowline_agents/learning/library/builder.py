"""Training one of the library's own classes. docs/agents.md has the same as a plain script."""

from typing import Any

import torch
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from flowline_agents.learning.library.settings import CLASSES, LibrarySettings
from flowline_agents.learning.sb3_tools import (
    EachRollout,
    greedy,
    library_class,
    silence,
    stacked,
    tune_torch,
    unaided_env,
)
from flowline_agents.learning.settings import Builder, Record
from flowline_gym import FlowlineVectorEnv

_ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}


class LibraryBuilder(Builder):
    """The only callback offers the policy for the learning curve."""

    settings: LibrarySettings

    def make_model(self, seed: int) -> Any:
        """An untrained model on its env."""
        own, gamma = self.settings, self.settings.training_gamma(self.line)
        envs = FlowlineVectorEnv(own.num_envs, self.line, own.observation, information=own.information)
        network = {"net_arch": list(own.layers), "activation_fn": _ACTIVATIONS[own.activation]}
        if own.lstm_units:
            network["lstm_hidden_size"] = own.lstm_units
        return library_class(*CLASSES[own.algorithm])(
            "MlpLstmPolicy" if own.algorithm == "recurrent-ppo" else "MlpPolicy",
            VecNormalize(stacked(envs, own.frames), norm_obs=False, gamma=gamma),
            gamma=gamma,
            seed=seed,
            learning_rate=LinearSchedule(own.learning_rate, 0.0, 1.0),
            policy_kwargs=network,
            **{"device": "cpu", **own.sb3},
        )

    def train(self, seed: int, record: Record) -> Any:
        tune_torch()
        own, model = self.settings, self.make_model(seed)
        silence(model, own.sb3)
        policy, unaided = greedy(model), unaided_env(own, self.line)
        whole_rollouts = own.steps - own.steps % own.rollout
        curve = EachRollout(lambda: record(policy, model.num_timesteps, unaided))
        return model.learn(whole_rollouts, callback=curve)
