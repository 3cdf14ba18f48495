"""Averaging a network's weights over the end of training (Polyak and Ruppert)."""

from typing import Any

import numpy as np

_SAMPLES = 200


class WeightAverage:
    """The mean of an SB3 policy's weights, sampled evenly over the last `share` of training.

    The last weights alone reflect only the last few batches, and a rare failure more or less in those.
    """

    def __init__(self, policy: Any, share: float) -> None:
        self._policy, self._share = policy, share
        self._samples: list[np.ndarray] = []

    def offer(self, done: float) -> None:
        """Sample the weights, if a sample is due with this share of training done."""
        if self._share and done >= 1 - self._share * (1 - len(self._samples) / _SAMPLES):
            self._samples.append(self._policy.parameters_to_vector())

    def apply(self) -> None:
        """Give the policy its averaged weights."""
        if self._samples:
            self._policy.load_from_vector(np.mean(self._samples, axis=0))
