"""Settings that change over the course of training."""

from dataclasses import dataclass
from typing import Any

Ends = tuple[float, float]  # a schedule's first and last value


@dataclass(frozen=True)
class Decay:
    """A learning rate that falls to 0. Saved models refer to this class by module and name."""

    start: float
    power: float

    def __call__(self, remaining: float) -> float:
        return self.start * max(remaining, 0.0) ** self.power


def between(ends: Ends, share: float) -> float:
    """The value that lies this share of the way from one end to the other."""
    return ends[0] + (ends[1] - ends[0]) * share


def anneal_ppo(model: Any, done: float, entropy: Ends | None, gae_lambda: Ends | None = None) -> None:
    """Set PPO's entropy coefficient and GAE's λ, with the share `done` of training behind it."""
    if entropy:
        model.ent_coef = between(entropy, done)
    if gae_lambda:  # a loaded model makes a new buffer from its own attribute, so set both
        model.gae_lambda = model.rollout_buffer.gae_lambda = between(gae_lambda, done)
