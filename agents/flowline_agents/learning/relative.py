"""PPO and DQN on relative values, with rewards scaled by their own spread.

The task never ends, so adding a constant to every value changes no decision. Each batch of targets is centred
on 0, which is relative value iteration: it needs no discount, and keeps a network's outputs small. Saved
models refer to these classes by module and name.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy
from torch.nn.functional import logsigmoid


class RewardScale:
    """A factor that brings rewards to a standard deviation of `spread`, from all the batches seen."""

    def __init__(self, spread: float) -> None:
        self.spread, self._batches, self._deviation = spread, 0, 0.0

    def update(self, deviation: float) -> float:
        """Take in one batch's standard deviation, and return the factor."""
        self._batches += 1
        self._deviation += (deviation - self._deviation) / self._batches
        return self.spread / self._deviation if self._deviation else 1.0


class RelativeRollouts(RolloutBuffer):
    """PPO's rollout buffer, with rewards centred and scaled, and returns centred."""

    def __init__(self, *args: Any, spread: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._scale = RewardScale(spread)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """SB3's own estimate, between the two centrings."""
        self.rewards = (self.rewards - self.rewards.mean()) * self._scale.update(float(self.rewards.std()))
        super().compute_returns_and_advantage(last_values, dones)
        self.returns -= self.returns.mean()


class TwoActionPolicy(ActorCriticPolicy):
    """SB3's actor and critic. With two actions one logit is enough, which trains a fifth faster than a softmax."""

    def _logit_and_value(self, obs: Any) -> tuple[torch.Tensor, torch.Tensor]:
        actor, critic = self.mlp_extractor(self.extract_features(obs))
        idle, run = self.action_net(actor).unbind(dim=1)
        return run - idle, self.value_net(critic)

    def forward(
        self, obs: Any, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Actions, values, and the actions' log probabilities."""
        logit, values = self._logit_and_value(obs)
        runs = logit > 0 if deterministic else torch.rand_like(logit) < torch.sigmoid(logit)
        return runs.long(), values, logsigmoid(torch.where(runs, logit, -logit))

    def evaluate_actions(
        self, obs: Any, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Values, the actions' log probabilities, and entropies."""
        logit, values = self._logit_and_value(obs)
        log_run = logsigmoid(logit)
        entropy = (1 - log_run.exp()) * logit - log_run
        return values, log_run - (1 - actions) * logit, entropy


class _WithoutEpisodes:
    """Spares SB3's search of every copy's info for episode statistics, of which there are none."""

    def _update_info_buffer(self, infos: Any, dones: Any = None) -> None:
        pass


class RelativePPO(_WithoutEpisodes, PPO):
    """SB3's PPO, for use with `RelativeRollouts`."""


class RelativeDQN(_WithoutEpisodes, DQN):
    """SB3's DQN with centred targets, a squared loss, and a coin of its own for each copy's exploration.

    The Huber loss would take a rare, costly failure for an outlier.
    """

    def __init__(self, *args: Any, spread: float = 1.0, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.reward_scale = RewardScale(spread)

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            q = self.q_net(torch.as_tensor(self._last_obs, device=self.device))
        epsilon = 1.0 if self.num_timesteps < learning_starts else self.exploration_rate
        actions = ((q[:, 1] > q[:, 0]).cpu() ^ (torch.rand(n_envs) < epsilon / 2)).long().numpy()
        return actions, actions

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Fit Q to one-step targets, on batches drawn at random from the replay buffer."""
        assert self.replay_buffer is not None
        self._update_learning_rate(self.policy.optimizer)
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size)
            with torch.no_grad():
                idle, run = self.q_net_target(batch.next_observations).unbind(dim=1)
                scale = self.reward_scale.update(float(batch.rewards.std(correction=0)))
                targets = scale * batch.rewards[:, 0] + self.gamma * torch.maximum(idle, run)
            taken = self.q_net(batch.observations).gather(1, batch.actions.long())[:, 0]
            loss = (taken - (targets - targets.mean())).square().mean()
            self.policy.optimizer.zero_grad()
            loss.backward()
            self.policy.optimizer.step()
        self._n_updates += gradient_steps
