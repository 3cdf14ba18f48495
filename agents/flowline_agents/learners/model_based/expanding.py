"""PPO and DQN on the targets of an `Expansion`. Saved models refer to these classes by module and name.

The gap between the actions spans many powers of ten from state to state, and only its sign decides. Both
algorithms therefore work with asinh(gap / unit), which is linear near 0 and logarithmic far from it.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch.nn.functional import huber_loss

from flowline_agents.learners.components.relative_dqn import RelativeDQN, RobustTowers
from flowline_agents.learners.components.relative_ppo import RelativePPO, RelativeRollouts
from flowline_agents.learners.components.towers import TowersPolicy
from flowline_agents.learners.model_based.expansion import Expansion
from flowline_agents.learners.model_based.experience import Experience


class LastFrameAndAge(BaseFeaturesExtractor):
    """Of stacked frames: the newest, and for how many steps its `aged` columns have stayed the same."""

    aged: torch.Tensor

    def __init__(self, observation_space: spaces.Box, frames: int) -> None:
        width = observation_space.shape[0] // frames
        super().__init__(observation_space, width + frames - 1)
        self.register_buffer("aged", torch.zeros(width))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The newest frame, and a thermometer code of its age."""
        frames = observations.reshape(len(observations), -1, len(self.aged))
        same = (frames[:, :-1] - frames[:, -1:]).abs_() @ self.aged == 0
        return torch.cat([frames[:, -1], same.flip(1).cummin(dim=1).values], dim=1)


class _Expanding:
    """Until `expand` is called, as after loading, a model learns from its own sampled steps alone."""

    policy: Any
    gamma: float
    expansion: Expansion | None = None

    def expand(self, experience: Experience, doubt: float) -> None:
        """Take the targets from these counts from now on. Their exogenous columns must be known by now."""
        self.expansion = Expansion(experience, self.gamma, doubt)
        for module in self.policy.modules():
            if isinstance(module, LastFrameAndAge):
                module.aged[experience.aged_columns] = 1

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "expansion"]  # type: ignore[misc]


class ScaledTowers(RobustTowers):
    """Towers whose outputs stay near 1, whatever the size of the values and of the gaps."""

    value_unit: torch.Tensor
    gap_unit: torch.Tensor

    def __init__(self, inputs: int, layers: list[int], clip: float) -> None:
        super().__init__(inputs, layers, clip)
        self.register_buffer("value_unit", torch.tensor(1e-3))
        self.register_buffer("gap_unit", torch.tensor(1e-6))

    def values(self, features: torch.Tensor) -> torch.Tensor:
        """V."""
        return self.value_unit * self.value(features)[:, 0]

    def advantages(self, features: torch.Tensor) -> torch.Tensor:
        """Half the gap, and the offset."""
        return self.gap_unit / 2 * self.advantage(features).clamp(-12, 12).sinh()


class ScaledPolicy(TowersPolicy):
    """SB3's DQN policy, with `ScaledTowers`."""

    towers, setting = ScaledTowers, "clip"


class ExpandingDQN(_Expanding, RelativeDQN):
    """DQN that replays observations as often as it met them, with both actions' targets for each."""

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Fit Q to the targets."""
        if self.expansion is None:
            return super().train(gradient_steps, batch_size)
        self._update_learning_rate(self.policy.optimizer)
        seen, values, action_gaps = self._targets(self.expansion)
        tries = torch.as_tensor(self.expansion.model.tries.sum(axis=1))
        for rows in torch.multinomial(tries, gradient_steps * batch_size, True).view(gradient_steps, -1):
            features = self._features(seen[rows])
            loss = (self._towers.value(features)[:, 0] - values[rows]).square().mean()
            loss += huber_loss(self._towers.advantage(features)[:, 0], action_gaps[rows])
            self.policy.optimizer.zero_grad()
            loss.backward()
            self.policy.optimizer.step()
        self._n_updates += gradient_steps

    def _targets(self, expansion: Expansion) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """For each situation: the observation, and what each tower's output should be."""
        seen, towers = torch.as_tensor(expansion.recount(), device=self.device), self._towers
        with torch.no_grad():
            expansion.refresh(self.q_net(seen).cpu().numpy().astype(float), self.reward_scale)
        middle = expansion.values - np.abs(expansion.action_gaps) / 2
        value_unit = np.sqrt(np.average(middle**2, weights=expansion.model.tries.sum(axis=1))) or 1.0
        gap_unit = expansion.gap_unit()
        towers.value_unit.fill_(value_unit)
        towers.gap_unit.fill_(gap_unit)
        outputs = np.array([middle / value_unit, np.arcsinh(expansion.action_gaps / gap_unit)])
        values, action_gaps = torch.as_tensor(outputs, dtype=torch.float32, device=self.device)
        return seen, values, action_gaps


class ShortEpochs(RelativeRollouts):
    """A rollout buffer whose epochs end after `batches` minibatches, however long the rollout is."""

    given = False  # whether the advantages and returns come from elsewhere

    def __init__(self, *args: Any, batches: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.batches = batches

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """Estimate them from the rollout, unless they are given."""
        if not self.given:
            super().compute_returns_and_advantage(last_values, dones)

    def get(self, batch_size: int | None = None) -> Iterator[Any]:  # type: ignore[override]
        """Just so many minibatches: a short rollout is gone through more than once."""
        passes = (batch for _ in range(self.batches) for batch in super(ShortEpochs, self).get(batch_size))
        return islice(passes, self.batches)


class ExpandingPPO(_Expanding, RelativePPO):
    """PPO whose advantages and returns are those of its current policy in the counted model."""

    rollout_buffer: Any

    def expand(self, experience: Experience, doubt: float) -> None:
        """As for DQN; the rollout's own rewards are then not used."""
        super().expand(experience, doubt)
        self.rollout_buffer.given = True

    def train(self) -> None:
        """SB3's update, with its clipped objective, on the rollout's own observations and actions."""
        if expansion := self.expansion:
            buffer, seen = self.rollout_buffer, torch.as_tensor(expansion.recount(), device=self.device)
            with torch.no_grad():
                logits, values = (each.cpu().double() for each in self.policy.logit_and_value(seen))
            chances, rows = logits.sigmoid().numpy(), np.array(expansion.experience.trail)
            expansion.refresh(values.numpy(), buffer.reward_scale, chances)
            action_gaps = np.arcsinh(expansion.action_gaps / expansion.gap_unit())
            buffer.advantages[:] = (buffer.actions[..., 0] - chances[rows]) * action_gaps[rows]
            buffer.returns[:] = expansion.values[rows]
        super().train()
