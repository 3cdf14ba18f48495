"""Summaries over seeds: the median on one line, and the interquartile mean of the scores on several."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np

_RANGED = ("gap", "cost_gap", "attainable_gap")
LEAST_SEEDS = 5  # on each line, for an interval of the score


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


def interquartile_mean(values: Any) -> Any:
    """The mean without the lowest and the highest quarter, along the last axis."""
    from scipy import stats

    return stats.trim_mean(values, 0.25, axis=-1)


def _evenly(groups: Sequence[Any]) -> np.ndarray:
    """All lines' seeds in one row, with seeds repeated where a line has fewer, so that lines weigh alike."""
    seeds = math.lcm(*(np.shape(group)[-1] for group in groups))
    return np.concatenate(
        [np.repeat(group, seeds // np.shape(group)[-1], axis=-1) for group in groups], axis=-1
    )


def mean_over_lines(groups: Sequence[Sequence[float]]) -> float:
    """The interquartile mean of all runs' scores, given each line's."""
    return float(interquartile_mean(_evenly(groups)))


def interval_over_lines(
    groups: Sequence[Sequence[float]], resamples: int = 9999
) -> tuple[float, float] | None:
    """A 95% interval for `mean_over_lines`, by a bootstrap that resamples the seeds within each line.

    From few seeds, the plain percentiles cover too seldom. They are widened as Student's t would widen an
    interval from one line's seeds, since one line may have all the spread (Hesterberg, arXiv:1411.5279).
    """
    from scipy import stats

    seeds = min(map(len, groups))
    if seeds < LEAST_SEEDS:
        return None
    widened = stats.t.ppf(0.975, seeds - 1) * math.sqrt(seeds / (seeds - 1))
    low, high = stats.bootstrap(
        [np.asarray(group, dtype=float) for group in groups],
        lambda *drawn, axis: interquartile_mean(_evenly(drawn)),
        n_resamples=resamples,
        batch=max(2_000_000 // _evenly(groups).size, 1),
        confidence_level=2 * stats.norm.cdf(widened) - 1,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return float(low), float(high)


def steps_to_pass(curve: np.ndarray, value: float) -> int | None:
    """The first checkpoint from which a curve stays above `value`; None if it does not end above it."""
    behind = np.flatnonzero(curve[:, 1] <= value + 1e-12 * abs(value))
    first = behind[-1] + 1 if behind.size else 0
    return int(curve[first, 0]) if first < len(curve) else None


def median_steps(steps: Sequence[int | None]) -> int | None:
    """The upper median, with None as never."""
    return sorted(steps, key=lambda each: np.inf if each is None else each)[len(steps) // 2]
