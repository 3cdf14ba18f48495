"""Summaries over seeds: the median on one line, and the interquartile mean of the scores on several."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np
from scipy import special

_RANGED = ("gap", "cost_gap", "attainable_gap")
LEAST_SEEDS = 5  # the same on every line, for an interval of the score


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
    seeds = min(map(len, groups))
    if seeds < 6:
        return None
    from scipy import stats  # slow to import

    low, high = stats.quantile_test(np.arange(seeds)).confidence_interval(0.95)
    pooled = np.sort(np.concatenate(groups))
    first, last = int(low) * len(pooled) // seeds, -(-(int(high) + 1) * len(pooled) // seeds) - 1
    return float(pooled[first]), float(pooled[last])


def mean_over_lines(groups: Sequence[Sequence[float]]) -> float:
    """The interquartile mean of all runs' scores, given each line's. Lines weigh alike.

    Exactly a quarter of the weight is cut from each end, so a run on the cut counts in part. To cut whole
    runs, as SciPy's `trim_mean` does, would make the result depend on the number of seeds.
    """
    scores = np.concatenate(groups)
    weights = np.concatenate([np.full(len(group), 1 / len(group) / len(groups)) for group in groups])
    order = np.argsort(scores)
    kept = np.diff(np.cumsum(weights[order]).round(12).clip(0.25, 0.75), prepend=0.25)
    middle = scores[order][kept > 0]
    return float(np.clip(kept @ scores[order] / kept.sum(), middle[0], middle[-1]))


def interval_over_lines(groups: Sequence[Sequence[float]]) -> tuple[float, float] | None:
    """A 95% interval for `mean_over_lines`, from scores of shape (lines, seeds); None from too few seeds.

    One seed may be lucky on every line, so whole seeds are the independent units. The standard error is the
    larger of two: the jackknife's, which leaves out one seed at a time, and that of the seeds' own means
    over lines. The second still holds on a few unlike lines, where the first is too small. Scores are
    skewed, so Student's t is taken at 97.5%. `make coverage` measures the result.
    """
    scores = np.asarray(groups, dtype=float)
    seeds = scores.shape[1]
    if seeds < LEAST_SEEDS:
        return None
    without_each = [mean_over_lines(np.delete(scores, seed, axis=1).tolist()) for seed in range(seeds)]
    of_each = [mean_over_lines(scores[:, [seed]].tolist()) for seed in range(seeds)]
    error = max(np.std(without_each) * math.sqrt(seeds - 1), np.std(of_each, ddof=1) / math.sqrt(seeds))
    middle, half_width = mean_over_lines(scores.tolist()), special.stdtrit(seeds - 1, 0.9875) * error
    return float(middle - half_width), float(min(middle + half_width, max(middle, 1.0)))


def steps_to_pass(curve: np.ndarray, value: float) -> int | None:
    """The first checkpoint from which a curve stays above `value`; None if it does not end above it."""
    behind = np.flatnonzero(curve[:, 1] <= value + 1e-12 * abs(value))
    first = behind[-1] + 1 if behind.size else 0
    return int(curve[first, 0]) if first < len(curve) else None


def median_steps(steps: Sequence[int | None]) -> int | None:
    """The upper median, with None as never."""
    return sorted(steps, key=lambda each: np.inf if each is None else each)[len(steps) // 2]
