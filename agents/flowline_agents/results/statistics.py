"""Summaries over seeds: the median, the interquartile mean and the probability of improvement."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from flowline_agents.runs.curve import Checkpoint

LEAST_SEEDS = 5  # the same on every line, for an interval of the score or of an improvement
_LEAST_LOSS = 0.02  # is added to a loss before its logarithm is taken, since a score may be 1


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
    over lines. The second still holds on a few unlike lines, where the first is too small. Student's t is
    taken at 97.5%.

    A score's tail is all on the low side. So the upper end comes from the logarithm of the loss, 1 − score,
    in which one bad seed does not raise it. Neither end lies beyond all the runs. `make coverage` measures
    the result.
    """
    scores = np.asarray(groups, dtype=float)
    seeds = scores.shape[1]
    if seeds < LEAST_SEEDS:
        return None
    without_each = np.array(
        [mean_over_lines(np.delete(scores, seed, axis=1).tolist()) for seed in range(seeds)]
    )
    of_each = np.array([mean_over_lines(scores[:, [seed]].tolist()) for seed in range(seeds)])
    middle, ceiling = mean_over_lines(scores.tolist()), max(scores.max(), 1.0) + _LEAST_LOSS

    def half_width(without_each: np.ndarray, of_each: np.ndarray) -> float:
        errors = np.std(without_each) * math.sqrt(seeds - 1), np.std(of_each, ddof=1) / math.sqrt(seeds)
        return special.stdtrit(seeds - 1, 0.9875) * max(errors)

    low = middle - half_width(without_each, of_each)
    in_logarithms = half_width(np.log(ceiling - without_each), np.log(ceiling - of_each))
    high = max(ceiling - (ceiling - middle) * math.exp(-in_logarithms), middle)
    return float(max(low, scores.min())), float(min(high, scores.max()))


def probability_of_improvement(first: Sequence[Sequence[float]], second: Sequence[Sequence[float]]) -> float:
    """The chance that a run of the `first` agent scores above one of the `second`, given each line's scores.

    It is the mean over lines of the Mann–Whitney statistic, as Agarwal et al. (2021) define it for rliable.
    """
    return float(np.mean([_wins(own, theirs).mean() for own, theirs in zip(first, second, strict=True)]))


def improvement_interval(
    first: Sequence[Sequence[float]], second: Sequence[Sequence[float]]
) -> tuple[float, float] | None:
    """A 95% interval for the probability of improvement, from scores of shape (lines, seeds).

    It is Wilson's interval, for the number of independent trials that would give the variance between whole
    seeds. That number is at least the seeds', which holds even if a seed is equally lucky on every line. So
    few seeds can understate a variance, so it is at most the seeds' times the square root of the lines.
    """
    wins = np.mean([_wins(own, theirs) for own, theirs in zip(first, second, strict=True)], axis=0)
    seeds, chance = min(wins.shape), float(wins.mean())
    if seeds < LEAST_SEEDS:
        return None
    z, t = special.ndtri(0.975), special.stdtrit(seeds - 1, 0.975)
    variance = sum(by_seed.var(ddof=1) / len(by_seed) for by_seed in (wins.mean(axis=1), wins.mean(axis=0)))
    implied = chance * (1 - chance) / max(variance * (t / z) ** 2, 1e-12)
    trials = min(max(implied, seeds), seeds * math.sqrt(len(first)))
    centre = chance + z**2 / (2 * trials)
    half_width = z * math.sqrt(chance * (1 - chance) / trials + (z / (2 * trials)) ** 2)
    low, high = ((centre + side * half_width) / (1 + z**2 / trials) for side in (-1, 1))
    return float(np.clip(low, 0, chance)), float(np.clip(high, chance, 1))


def _wins(own: Sequence[float], theirs: Sequence[float]) -> np.ndarray:
    """For each pair of runs: 1 for a win, 0 for a loss, and a half if they agree but for rounding."""
    mine, rivals = np.asarray(own)[:, None], np.asarray(theirs)
    return np.where(np.isclose(mine, rivals, rtol=1e-9, atol=1e-9), 0.5, mine > rivals)


def steps_to_pass(curve: Sequence[Checkpoint], value: float) -> int | None:
    """The first checkpoint from which a curve stays above `value`; None if it does not end above it."""
    since = None
    for point in curve:
        is_ahead = point.value is not None and point.value > value + 1e-12 * abs(value)
        since = (point.steps if since is None else since) if is_ahead else None
    return since


def median_steps(steps: Sequence[int | None]) -> int | None:
    """The upper median of some counts of steps, in which None means never and sorts last."""
    return sorted(steps, key=lambda each: np.inf if each is None else each)[len(steps) // 2]
