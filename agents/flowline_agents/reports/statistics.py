"""Summaries over seeds."""

from collections.abc import Sequence

import numpy as np

RESAMPLES = 5000


def interquartile_mean(values: Sequence[float] | np.ndarray) -> np.ndarray:
    """The mean along the last axis, without the lowest and highest quarter (rounded down)."""
    ordered = np.sort(values, axis=-1)
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def bootstrap_interval(groups: Sequence[Sequence[float]]) -> tuple[float, float] | None:
    """A 95% percentile interval for the interquartile mean of all values, resampling within each group.

    None if no group has two values.
    """
    if max(map(len, groups)) < 2:
        return None
    rng = np.random.default_rng(0)
    resamples = np.hstack([rng.choice(group, (RESAMPLES, len(group))) for group in groups])
    low, high = np.quantile(interquartile_mean(resamples), [0.025, 0.975])
    return float(low), float(high)


def steps_to_pass(curve: np.ndarray, value: float) -> int | None:
    """The first checkpoint from which a curve stays above `value`; None if it does not end above it."""
    behind = np.flatnonzero(curve[:, 1] <= value + 1e-12 * abs(value))
    first = behind[-1] + 1 if behind.size else 0
    return int(curve[first, 0]) if first < len(curve) else None


def median_steps(steps: Sequence[int | None]) -> int | None:
    """The upper median, with None as never."""
    return sorted(steps, key=lambda each: np.inf if each is None else each)[len(steps) // 2]
