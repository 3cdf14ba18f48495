"""PPO on relative values. Saved models refer to these classes by module and name."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy
from torch.nn.functional import logsigmoid

from flowline_agents.learners.components.relative import RewardScale, WithoutEpisodes


class RelativeRollouts(RolloutBuffer):
    """PPO's rollout buffer, with rewards centred and scaled, and returns centred."""

    def __init__(self, *args: Any, spread: float, scale: RewardScale | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.reward_scale = scale or RewardScale(spread)  # one that is given is saved with the model

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """SB3's generalised advantage estimation, on the changed rewards."""
        scale = self.reward_scale.update(float(self.rewards.std()), self.rewards.size)
        self.rewards = (self.rewards - self.rewards.mean()) * scale
        super().compute_returns_and_advantage(last_values, dones)
        self.returns -= self.returns.mean()


class TwoActionPolicy(ActorCriticPolicy):
    """SB3's actor and critic. With two actions one logit is enough, and quicker than a softmax."""

    def logit_and_value(self, obs: Any) -> tuple[torch.Tensor, torch.Tensor]:
        """The log odds of running, and the values."""
        actor, critic = self.mlp_extractor(self.extract_features(obs))
        idle, run = self.action_net(actor).unbind(dim=1)
        return run - idle, self.value_net(critic)

    def forward(
        self, obs: Any, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Actions, values, and the actions' log probabilities."""
        logit, values = self.logit_and_value(obs)
        runs = logit > 0 if deterministic else torch.rand_like(logit) < torch.sigmoid(logit)
        return runs.long(), values, logsigmoid(torch.where(runs, logit, -logit))

    def evaluate_actions(
        self, obs: Any, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Values, the actions' log probabilities, and entropies."""
        logit, values = self.logit_and_value(obs)
        log_run = logsigmoid(logit)
        entropy = (1 - log_run.exp()) * logit - log_run
        return values, log_run - (1 - actions) * logit, entropy


class RelativePPO(WithoutEpisodes, PPO):
    """SB3's PPO, for use with `RelativeRollouts`."""
