"""The Q-network and replay buffer that `simulator-dqn` hands to Stable-Baselines3.

Saved models refer to these classes by module and name.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from torch import nn

from flowline_agents.learners.components.towers import TowersPolicy


class DuelingTowers(nn.Module):
    """Q = V ∓ A, from two separate networks, each with outputs near 1.

    Values span some ten jobs' profit and advantages a tenth of one. In a shared network, V's errors would
    decide all the features.
    """

    def __init__(self, inputs: int, layers: list[int], profit: float) -> None:
        super().__init__()
        self.profit = profit  # one job's profit, in the rewards that the agent sees
        self.value = nn.Sequential(*create_mlp(inputs, 1, layers))
        self.advantage = nn.Sequential(*create_mlp(inputs, 1, layers))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Q for idling and for running."""
        value = 10 * self.profit * self.value(features)
        advantage = 0.1 * self.profit * self.advantage(features)
        return torch.cat([value - advantage, value + advantage], dim=1)


class DuelingPolicy(TowersPolicy):
    """SB3's DQN policy, with `DuelingTowers`."""

    setting = "profit"

    @staticmethod
    def towers(inputs: int, layers: list[int], profit: float) -> nn.Module:
        """Saved weights name the towers as the first of a sequence."""
        return nn.Sequential(DuelingTowers(inputs, layers, profit))


class PairedBuffer(ReplayBuffer):
    """Stores both outcomes that `BothActions` reports, and replays whole steps of all copies in turn.

    Drawing single transitions at random would split the pairs, and bring back the noise that `EvenSampling`
    removed. A batch is therefore rounded to a whole number of steps.
    """

    def __init__(self, *args: Any, n_envs: int = 1, **kwargs: Any) -> None:
        super().__init__(*args, **{**kwargs, "n_envs": 2 * n_envs, "handle_timeout_termination": False})
        self._cursor = 0

    def add(
        self,
        obs: np.ndarray,
        next_obs: np.ndarray,
        action: np.ndarray,
        reward: np.ndarray,
        done: np.ndarray,
        infos: list[dict[str, Any]],
    ) -> None:
        """Store one step. Nothing is marked done, because every episode ends by truncation."""
        taken = obs, next_obs, action, reward
        other = infos[0].get("other_action")  # without BothActions, the step itself fills both places
        untaken = (obs, other["observation"], 1 - action, other["reward"]) if other else taken
        pairs = zip(taken, untaken, strict=True)
        observations, following, actions, rewards = map(np.concatenate, pairs)
        super().add(observations, following, actions, rewards, np.zeros(self.n_envs), infos)

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        """The next steps in the buffer."""
        rows = (self._cursor + np.arange(max(batch_size // self.n_envs, 1))) % self.size()
        self._cursor = int(rows[-1]) + 1
        tables = self.observations, self.actions, self.next_observations, self.dones, self.rewards
        batch = [table[rows].reshape(len(rows) * self.n_envs, -1) for table in tables]
        return ReplayBufferSamples(*(self.to_torch(each, copy=False) for each in batch))
