"""Estimating the score of a policy that has no table by state.

Let π(s) be the discount-weighted share of its visits to s in which the line got each action. The table π
visits every state as often as the policy does, and so has its value (Derman and Strauch, 1966). Episodes
only estimate π, which is then scored exactly: slow mixing and rare failures are the chain's work.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowline_baselines.scoring.monte_carlo.interval import (
    UnsettledError,
    intervals_against_target,
    value_and_interval,
)
from flowline_baselines.scoring.monte_carlo.sample import Episodes, Sample
from flowline_baselines.scoring.score import Estimate, Score
from flowline_baselines.solvers.hidden import HiddenSolution, hidden_optimum
from flowline_baselines.solvers.hidden_policy import HiddenPolicy
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.visits import visits
from flowline_gym.errors import warn
from flowline_gym.lines.base_line import BaseLine

_LEAST_EPISODES, _EPISODES, _MOST_EPISODES = 30, 1000, 6000
_AIM = 4.5e-4  # more episodes are run if they bring the half-width down to this share of the value
_TAIL = 1e-3  # the discount at which an episode ends
_LONG, _TOO_LONG = 20_000, 100_000  # steps in an episode
_UNSETTLED = 0.03  # the episodes' loads may stray this far from the table's own, beyond their noise
_SWING = 0.002  # and a late window's share of steps that run, from π's


class Sampling(NamedTuple):
    """How much to simulate. What is None is chosen from the line and the way of scoring."""

    seed: int = 0
    episodes: int | None = None
    steps: int | None = None


class EpisodeSource(NamedTuple):
    """Where episodes come from."""

    episodes: Callable[[int, int, np.random.Generator], Iterator[Episodes]]  # by least count, and steps
    most_steps: int  # that can be afforded, over all episodes
    information: str
    gives_away: bool | None  # whether wrappers show what the env hides; None if that is not known


def estimate(source: EpisodeSource, solution: Solution, sampling: Sampling) -> Score:
    """The Monte Carlo score of a policy, with a 95% interval."""
    rng, hidden = np.random.default_rng([sampling.seed, 1]), _hidden_baseline(source, solution)
    hidden_policy = hidden.policy if hidden and isinstance(hidden.policy, HiddenPolicy) else None
    first = sampling.steps or default_steps(solution.line)
    for steps in (first, 4 * first, 16 * first):
        sample = Sample(solution.chain, steps, hidden_policy)
        affordable = max(source.most_steps // steps, _LEAST_EPISODES)
        count = sampling.episodes or min(affordable, _EPISODES)
        for episodes in source.episodes(count, steps, rng):
            sample.add(episodes)
        varies = sample.varies()  # if not, the policy has the same table however its episodes stand
        settled = not (sampling.steps or varies) or _has_settled(sample)
        cycles = solution.line.gamma**steps > _TAIL**3 and (
            sample.clocked or (varies and _keeps_cycling(sample))
        )
        if (settled and not cycles) or sampling.steps or 4 * steps > _TOO_LONG:
            break
    message = f"steps: the policy had not settled after {steps:,}, so an estimate may be biased"
    if cycles:
        message += ". It has a clock or a cycle that episodes do not hold"
    if (cycles or not settled) and not sampling.steps:
        raise UnsettledError(
            f"{message}; to run more, or to accept that, call simulate(policy, env, steps={4 * steps})"
        )
    if cycles or not settled:
        warn(f"{message}; raise steps")

    score = _score(source, solution, hidden, sample)
    needed = math.ceil(count * (np.ptp(score.interval or 0) / (2 * _AIM * abs(score.value) or 1)) ** 2)
    if sampling.episodes or not count < needed <= 2 * (most := min(affordable, _MOST_EPISODES)):
        return score
    for episodes in source.episodes(min(needed, most) - count, steps, rng):
        sample.add(episodes)
    return _score(source, solution, hidden, sample)


def default_steps(line: BaseLine) -> int:
    """Enough for the discount to fade; or, if that is far off, for 20 of the slowest repairs or drains."""
    fading = math.log(_TAIL) / math.log1p(-line.one_minus_gamma) if 0 < line.one_minus_gamma < 1 else math.inf
    settling = 20 * line.slowest_time * line.uniformization_rate
    steps = fading if fading <= _LONG else min(fading, settling)
    if steps > _TOO_LONG:
        raise UnsettledError(
            f"steps: an episode on this line would need {steps:,.0f} to settle; "
            "to run that many, or to accept the bias of fewer, call simulate(policy, env, steps=...)"
        )
    return max(math.ceil(steps), 8)


def _hidden_baseline(source: EpisodeSource, solution: Solution) -> HiddenSolution | None:
    """The optimum under the env's hidden information, if the policy is known to see no more than that."""
    suits = (source.information, source.gives_away) == ("status", False)
    hidden = hidden_optimum(solution, "status") if suits else None
    return hidden if hidden and hidden.known and isinstance(hidden.policy, HiddenPolicy) else None


def _has_settled(sample: Sample) -> bool:
    """Whether the episodes are long enough.

    They are if the discount has faded. Otherwise their late steps, with all machines up, must have the
    distribution of loads that the estimated table would give in the long run.
    """
    chain, states = sample.chain, sample.states
    if chain.line.gamma**sample.steps <= 2 * _TAIL:
        return True
    up = np.arange(chain.size) % chain.shape[1] == 0
    expected = np.bincount(
        chain.load, visits(chain, sample.table(sample.long_run_weights), discounted=False) * up
    )
    for half in np.split(sample.windows, 2):
        by_load = np.zeros((len(expected), len(sample.sizes)))
        np.add.at(by_load, chain.load[states], sample.tally(half.mean(axis=0)) * up[states, None])
        excess = by_load.cumsum(axis=0) - np.outer(expected.cumsum() / expected.sum(), by_load.sum(axis=0))
        if (np.abs(excess.sum(axis=1)) > 1.5 * sample.half_width(excess) + _UNSETTLED).any():
            return False
    return True


def _keeps_cycling(sample: Sample) -> bool:
    """Whether the policy acts differently, in the same states, in one late window than in the others."""
    choices = sample.chain.choices
    surprise = (
        choices.table(sample.pairs % choices.count) - sample.table(sample.long_run_weights)[sample.states]
    )
    by_window = np.array([surprise.T @ sample.tally(contrast) for contrast in sample.window_contrasts])
    return bool((np.abs(by_window.sum(axis=-1)) > 2 * sample.half_width(by_window) + _SWING).any())


def _score(source: EpisodeSource, solution: Solution, hidden: HiddenSolution | None, sample: Sample) -> Score:
    """The exact score of the estimated table, with the interval of its value."""
    exact = Score.exact(solution, sample.table(sample.value_weights), source.information)
    if solution.price is None:
        (value, interval), of_throughput = value_and_interval(exact, sample, hidden), None
    else:
        value, (interval, of_throughput) = exact.value, intervals_against_target(exact, sample)
    seen = Estimate(
        sample.table(sample.long_run_weights),
        np.unique(sample.states),
        bool(source.gives_away),
        of_throughput,
    )
    regret = exact.regret + (exact.value - value)
    return replace(
        exact, value=value, method="monte carlo", interval=interval, _regret=regret, _estimate=seen
    )
