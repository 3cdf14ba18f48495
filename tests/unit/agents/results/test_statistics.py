"""The interquartile mean over lines, its interval, and how that is printed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from flowline_agents.reporting.plots.profile import share_above
from flowline_agents.results.statistics import (
    improvement_interval,
    interval_over_lines,
    mean_over_lines,
    probability_of_improvement,
)
from flowline_baselines.digits import outwards, score_interval_text


def test_lines_weigh_alike_however_many_seeds_they_have():
    assert mean_over_lines([[1.0], [0.0] * 7]) == 0.5
    assert share_above([[1.0], [0.0, 0.5]], np.array([-1, 0, 0.5, 1])).tolist() == [1, 0.75, 0.5, 0]


@pytest.mark.parametrize("seeds", [1, 4, 5])
def test_the_quarters_are_exact_at_any_number_of_seeds(seeds):
    assert mean_over_lines([[-10] * seeds, [0] * seeds, [1] * seeds]) == pytest.approx((-10 + 1) / 6)


def skewed(centres, spread, shared):
    """Scores whose losses are log-normal. A `shared` part of each seed's luck is the same on all lines."""

    def draw(rng, seeds):
        luck = np.sqrt(shared) * rng.normal(size=seeds) + np.sqrt(1 - shared) * rng.normal(
            size=(len(centres), seeds)
        )
        return 1 - np.exp(np.array(centres)[:, None] + spread * luck)

    return draw


def around_levels(lines, noise):
    return lambda rng, seeds: np.linspace(-0.5, 0, lines)[:, None] + noise(rng, (lines, seeds))


NOISES = {
    "normal": lambda rng, shape: rng.normal(0, 0.15, shape),
    "skewed": lambda rng, shape: 1 - rng.lognormal(-1, 1, shape),
    "some runs fail": lambda rng, shape: np.where(rng.random(shape) < 0.15, -20, rng.normal(0.6, 0.1, shape)),
}
DRAWS = {
    **{
        f"{name}, {lines} lines": around_levels(lines, noise)
        for name, noise in NOISES.items()
        for lines in (2, 17)
    },
    "2 unlike lines": skewed([-3, 1], 0.5, 0),
    "3 unlike lines": skewed([-3, -2, 1], 0.5, 0),
    "4 unlike lines": skewed([-3, -2, 1, 3], 1, 0),
    "7 unlike lines, shared seeds": skewed([-3, -2, -2, -1, -1, 3, 6], 0.7, 0.5),
    "17 lines, shared seeds": skewed(np.linspace(-1.5, -0.5, 17), 0.7, 0.5),
    "17 unlike lines, all luck shared": skewed(np.linspace(-4, 2, 17), 0.7, 1),
}


@pytest.mark.parametrize(
    ("comparisons", "seeds"),
    [(200, 5), *(pytest.param(4000, seeds, marks=pytest.mark.coverage) for seeds in (5, 10))],
)
@pytest.mark.parametrize("name", DRAWS)
def test_the_interval_covers_the_true_interquartile_mean(name, comparisons, seeds):
    rng = np.random.default_rng(0)
    truth = stats.trim_mean(DRAWS[name](rng, 40_000), 0.25, axis=None)
    ends = [interval_over_lines(DRAWS[name](rng, seeds)) for _ in range(comparisons)]
    covered = np.mean([low <= truth <= high for low, high in ends])
    print(f"{name}, {seeds} seeds: {covered:.3f}")
    assert covered >= 0.92


def test_the_interval_narrows_with_seeds_and_needs_five():
    draw, rng = DRAWS["17 lines, shared seeds"], np.random.default_rng(0)
    assert np.ptp(interval_over_lines(draw(rng, 200))) < 0.1
    assert interval_over_lines(draw(rng, 4)) is None


def test_the_interval_stays_within_what_the_runs_scored():
    scores = [[0.41, 0.3, -0.2, -30, 0.1], [-2, -5, -1, -60, -3], [0.2, 0.1, -9, -25, 0.35]]
    low, high = interval_over_lines(scores)
    assert -60 <= low < mean_over_lines(scores) < high <= 0.41


def test_the_probability_of_improvement_is_the_one_that_rliable_1_2_gives():
    first = [[0.1, 0.5, 0.5, 0.9, 0.3], [1, 1, 0.2, 0.4, -3], [0, 0.7, 0.6, 0.6, 0.2]]
    second = [[0.5, 0.2, 0, 0.4], [1, 0.3, 0.3, -1], [0.6, 0.6, 0.1, 0.8]]
    assert probability_of_improvement(first, second) == pytest.approx(0.55)


@given(st.integers(1, 4), st.integers(1, 6), st.integers(1, 6), st.integers(0, 99))
def test_the_probability_of_improvement_is_the_mean_mann_whitney_statistic(lines, seeds, rival_seeds, seed):
    rng = np.random.default_rng(seed)
    first, second = (rng.integers(5, size=(lines, count)) / 4 for count in (seeds, rival_seeds))  # with ties
    statistic = stats.mannwhitneyu(first, second, axis=1, method="asymptotic").statistic
    assert probability_of_improvement(first, second) == pytest.approx(statistic.mean() / seeds / rival_seeds)
    assert (improvement_interval(first, second) is None) == (min(seeds, rival_seeds) < 5)


@pytest.mark.parametrize(
    ("comparisons", "seeds"),
    [(300, 5), *(pytest.param(4000, seeds, marks=pytest.mark.coverage) for seeds in (5, 10))],
)
@pytest.mark.parametrize("lead", [0, 1, 2.5])
@pytest.mark.parametrize(("lines", "shared"), [(1, 0), (3, 0), (3, 0.5), (17, 0), (17, 0.5), (17, 1)])
def test_the_interval_covers_the_true_probability_of_improvement(lines, shared, lead, comparisons, seeds):
    """The logarithms of the losses are normal, so the true chance on each line has a closed form."""
    rng, leads = np.random.default_rng(0), lead + np.linspace(-0.5, 0.5, lines) * (lines > 1)
    truth = stats.norm.cdf(leads / np.sqrt(2)).mean()
    first, second = skewed(-leads, 1, shared), skewed(0 * leads, 1, shared)
    ends = [improvement_interval(first(rng, seeds), second(rng, seeds)) for _ in range(comparisons)]
    covered = np.mean([low <= truth <= high for low, high in ends])
    print(f"improvement of {truth:.2f}, {lines} lines, {shared:.0%} shared, {seeds} seeds: {covered:.3f}")
    assert covered >= (0.92 if comparisons > 1000 else 0.89)


@given(st.lists(st.floats(-1e4, 1) | st.floats(0.98, 1), min_size=2, max_size=2).map(sorted))
def test_a_printed_interval_holds_the_true_one(ends):
    low, high = (float(end.replace(",", "")) for end in score_interval_text(ends).split(" to "))
    assert low - 1e-4 <= ends[0] <= ends[1] <= high + 1e-4


def test_ends_are_rounded_outwards():
    assert score_interval_text([0.99991, 0.99997]) == "0.999 to 1.000"
    assert score_interval_text([-123.4, 0.601]) == "-130 to 0.61"
    assert outwards([0.0129, 0.0341], 2) == pytest.approx([0.012, 0.035])
