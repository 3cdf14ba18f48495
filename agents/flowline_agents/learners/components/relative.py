"""What PPO and DQN share when they learn relative values, from rewards scaled by their own spread.

The task never ends, so adding a constant to every value changes no decision. Each batch of targets is centred
on 0, which is relative value iteration: it needs no discount, and keeps a network's outputs small. Saved
models refer to these classes by module and name.
"""

from typing import Any

from flowline_baselines.scoring.policy.training import RelativeScale


class RewardScale(RelativeScale):
    """A factor that brings rewards to a standard deviation of `spread`, from all the batches seen."""

    def __init__(self, spread: float) -> None:
        self.spread, self._batches, self._deviation = spread, 0.0, 0.0

    def update(self, deviation: float, weight: float = 1.0) -> float:
        """Take in a standard deviation, with the weight of so many batches, and return the factor."""
        self._batches += weight
        self._deviation += weight * (deviation - self._deviation) / self._batches
        return self.factor or 1.0

    @property
    def factor(self) -> float | None:
        """The factor so far; None before any rewards have varied."""
        return self.spread / self._deviation if self._deviation else None


class WithoutEpisodes:
    """Spares SB3's search of every copy's info for episode statistics, of which there are none."""

    def _update_info_buffer(self, infos: Any, dones: Any = None) -> None:
        pass
