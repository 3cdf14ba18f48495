"""DQN on relative values. Saved models refer to these classes by module and name."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn
from torch.nn.functional import huber_loss

from flowline_agents.learners.components.relative import RewardScale, WithoutEpisodes
from flowline_agents.learners.components.towers import TowersPolicy

_ADVANTAGE_UNIT = 0.01  # of A's outputs, where V's is 1
_SCALE_REWARDS = 1024  # so many give a standard deviation


class RobustTowers(nn.Module):
    """Q = V ∓ A from separate networks, with V fitted by least squares and A by the Huber loss.

    Rare, large errors belong in V, but only add noise to the difference between the actions. A's network has
    a second output, an offset, which takes up the gap between the mean and the Huber loss's own centre.
    """

    def __init__(self, inputs: int, layers: list[int], clip: float) -> None:
        super().__init__()
        self.clip = clip  # where the Huber loss turns linear, in mean absolute errors
        self.value = nn.Sequential(*create_mlp(inputs, 1, layers))
        self.advantage = nn.Sequential(*create_mlp(inputs, 2, layers))

    def values(self, features: torch.Tensor) -> torch.Tensor:
        """V."""
        return self.value(features)[:, 0]

    def advantages(self, features: torch.Tensor) -> torch.Tensor:
        """A and the offset, in two columns."""
        return _ADVANTAGE_UNIT * self.advantage(features)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Q for idling and for running."""
        value, advantage = self.values(features), self.advantages(features)[:, 0]
        return torch.stack([value - advantage, value + advantage], dim=1)

    def loss(self, features: torch.Tensor, actions: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        """The sum of both networks' losses; neither's gradient reaches the other."""
        unexplained = targets - self.values(features)
        advantage, offset = self.advantages(features).unbind(dim=1)
        signed = (2 * actions - 1) * advantage
        errors = unexplained - signed.detach()
        corner = self.clip * float(errors.detach().abs().mean()) or 1.0
        return errors.square().mean() + huber_loss(signed + offset, unexplained.detach(), delta=corner)


class RobustPolicy(TowersPolicy):
    """SB3's DQN policy, with `RobustTowers`."""

    towers, setting = RobustTowers, "clip"


class RelativeDQN(WithoutEpisodes, DQN):
    """SB3's DQN with `RobustPolicy`, centred targets, and a coin of its own for each copy's exploration."""

    def __init__(self, *args: Any, spread: float = 1.0, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.reward_scale = RewardScale(spread)

    @property
    def _towers(self) -> Any:
        return self.q_net.q_net

    def _features(self, observations: torch.Tensor) -> torch.Tensor:
        return self.q_net.extract_features(observations, self.q_net.features_extractor)

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            advantages = self._towers.advantages(
                self._features(torch.as_tensor(self._last_obs, device=self.device))
            )
        epsilon = 1.0 if self.num_timesteps < learning_starts else self.exploration_rate
        actions = ((advantages[:, 0] > 0).cpu() ^ (torch.rand(n_envs) < epsilon / 2)).long().numpy()
        return actions, actions

    def _updated_scale(self, buffer: Any) -> float:
        """Take in the newest rewards. With few copies, one step's say little, so more steps are read."""
        steps = min(-(-_SCALE_REWARDS // buffer.n_envs), buffer.size())
        newest = buffer.rewards[buffer.pos - 1 - np.arange(steps)]
        return self.reward_scale.update(float(newest.std()), min(newest.size / _SCALE_REWARDS, 1.0) / steps)

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Fit Q on batches drawn at random from the replay buffer."""
        assert self.replay_buffer is not None
        self._update_learning_rate(self.policy.optimizer)
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size)
            with torch.no_grad():
                idle, run = self.q_net_target(batch.next_observations).unbind(dim=1)
                discounts = self.gamma if batch.discounts is None else batch.discounts[:, 0]
                scale = self._updated_scale(self.replay_buffer)
                targets = scale * batch.rewards[:, 0] + discounts * torch.maximum(idle, run)
            loss = self._towers.loss(
                self._features(batch.observations), batch.actions[:, 0], targets - targets.mean()
            )
            self.policy.optimizer.zero_grad()
            loss.backward()
            self.policy.optimizer.step()
        self._n_updates += gradient_steps
