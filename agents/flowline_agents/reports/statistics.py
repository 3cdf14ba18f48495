"""Summaries over seeds. The statistic is always the median."""

from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np

_RANGED = ("gap", "cost_gap", "attainable_gap")


def over_seeds(rows: list[dict[str, Any]], measures: Sequence[str]) -> dict[str, Any]:
    """The number of runs, each measure's median and each gap's range. What any run lacks is None."""
    found = {measure: [row.get(measure) for row in rows] for measure in (*measures, *_RANGED)}
    known: dict[str, Any] = {measure: None if None in each else each for measure, each in found.items()}
    return {
        "seeds": len(rows),
        **{measure: known[measure] and median(known[measure]) for measure in measures},
        **{f"{gap}_range": known[gap] and [min(known[gap]), max(known[gap])] for gap in _RANGED},
    }


def median_interval(groups: Sequence[Sequence[float]]) -> tuple[float, float] | None:
    """A 95% interval for the median of all groups' values, whatever their distribution.

    It lies between two of the values, and so needs six in each group. One seed may be lucky in every group,
    so it is as wide as for one group alone.
    """
    from scipy import stats  # slow to import

    seeds = min(map(len, groups))
    low, high = stats.quantile_test(np.arange(seeds)).confidence_interval(0.95)
    if np.isnan([low, high]).any():
        return None
    pooled = np.sort(np.concatenate(groups))
    first, last = int(low) * len(pooled) // seeds, -(-(int(high) + 1) * len(pooled) // seeds) - 1
    return float(pooled[first]), float(pooled[last])


def interquartile_mean(values: Sequence[float]) -> float:
    """The mean without the lowest and highest quarter, which results.json holds beside the median."""
    from scipy import stats

    return float(stats.trim_mean(values, 0.25))


def steps_to_pass(curve: np.ndarray, value: float) -> int | None:
    """The first checkpoint from which a curve stays above `value`; None if it does not end above it."""
    behind = np.flatnonzero(curve[:, 1] <= value + 1e-12 * abs(value))
    first = behind[-1] + 1 if behind.size else 0
    return int(curve[first, 0]) if first < len(curve) else None


def median_steps(steps: Sequence[int | None]) -> int | None:
    """The upper median, with None as never."""
    return sorted(steps, key=lambda each: np.inf if each is None else each)[len(steps) // 2]
