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
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn
from torch.nn.functional import huber_loss, logsigmoid

_ADVANTAGE_UNIT = 0.01  # of A's outputs, where V's is 1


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
    """PPO's rollout buffer, with rewards centred and scaled, and returns centred.

    With stacked frames, `stop_columns` says for each frame where it shows machines down. If they all do, the
    stop began before the oldest, so its age is unknown and the critic's value is a mixture. That mixture
    depends on the queue, which biases the actions that led there. Returns pass through such steps with λ = 1.
    """

    def __init__(self, *args: Any, spread: float, stop_columns: list[list[int]], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._scale, self._stop_columns = RewardScale(spread), stop_columns

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """Generalised advantage estimation. SB3 has already added the value after any truncation."""
        rewards = (self.rewards - self.rewards.mean()) * self._scale.update(float(self.rewards.std()))
        lambdas = np.full_like(rewards, self.gae_lambda)
        if self._stop_columns:
            lambdas[
                np.all([self.observations[..., own].any(axis=-1) for own in self._stop_columns], axis=0)
            ] = 1
        onward = last_values.cpu().numpy().ravel() * ~dones
        for step in reversed(range(self.buffer_size)):
            self.advantages[step] = rewards[step] + self.gamma * onward - self.values[step]
            onward = (self.values[step] + lambdas[step] * self.advantages[step]) * (
                1 - self.episode_starts[step]
            )
        self.returns = self.advantages + self.values
        self.returns -= self.returns.mean()


class TwoActionPolicy(ActorCriticPolicy):
    """SB3's actor and critic. With two actions one logit is enough, and quicker than a softmax."""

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

    def advantages(self, features: torch.Tensor) -> torch.Tensor:
        """A and the offset, in two columns."""
        return _ADVANTAGE_UNIT * self.advantage(features)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Q for idling and for running."""
        value, advantage = self.value(features)[:, 0], self.advantages(features)[:, 0]
        return torch.stack([value - advantage, value + advantage], dim=1)

    def loss(self, features: torch.Tensor, actions: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        """The sum of both networks' losses; neither's gradient reaches the other."""
        unexplained = targets - self.value(features)[:, 0]
        advantage, offset = self.advantages(features).unbind(dim=1)
        signed = (2 * actions - 1) * advantage
        errors = unexplained - signed.detach()
        corner = self.clip * float(errors.detach().abs().mean()) or 1.0
        return errors.square().mean() + huber_loss(signed + offset, unexplained.detach(), delta=corner)


class RobustPolicy(DQNPolicy):
    """SB3's DQN policy with `RobustTowers` as its network."""

    def __init__(self, *args: Any, clip: float, **kwargs: Any) -> None:
        self.clip = clip
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        """Build the online or the target network."""
        network: Any = super().make_q_net()
        network.q_net = RobustTowers(network.features_dim, network.net_arch, self.clip)
        return network.to(self.device)

    def set_training_mode(self, mode: bool) -> None:
        """Only note the mode: no layer depends on it, and SB3 asks at every step."""
        self.training = mode

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "clip": self.clip}


class RelativeDQN(_WithoutEpisodes, DQN):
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

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Fit Q on batches drawn at random from the replay buffer."""
        assert self.replay_buffer is not None
        self._update_learning_rate(self.policy.optimizer)
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size)
            with torch.no_grad():
                idle, run = self.q_net_target(batch.next_observations).unbind(dim=1)
                discounts = self.gamma if batch.discounts is None else batch.discounts[:, 0]
                scale = self.reward_scale.update(
                    float(self.replay_buffer.rewards[self.replay_buffer.pos - 1].std())
                )
                targets = scale * batch.rewards[:, 0] + discounts * torch.maximum(idle, run)
            loss = self._towers.loss(
                self._features(batch.observations), batch.actions[:, 0], targets - targets.mean()
            )
            self.policy.optimizer.zero_grad()
            loss.backward()
            self.policy.optimizer.step()
        self._n_updates += gradient_steps
