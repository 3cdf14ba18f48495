"""Estimating the score of a policy that has no table by state.

Let π(s) be the discount-weighted share of its visits to s in which the line was told to run. The table π
visits every state as often as the policy does, and so has its value (Derman and Strauch, 1966). Episodes
only estimate π, which is then scored exactly: slow mixing and rare failures are the chain's work.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowline_baselines.policies import uses_hidden
from flowline_baselines.scoring.episodes import run_episodes
from flowline_baselines.scoring.interval import UnsettledError, value_and_interval
from flowline_baselines.scoring.sample import Sample
from flowline_baselines.scoring.score import Estimate, Score
from flowline_baselines.scoring.survey import Way
from flowline_baselines.scoring.verdict import Verdict
from flowline_baselines.solvers.hidden import HiddenSolution, hidden_optimum
from flowline_baselines.solvers.hidden_policy import HiddenPolicy
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.visits import visits
from flowline_gym.errors import warn
from flowline_gym.lines.base_line import BaseLine

_LEAST_EPISODES, _EPISODES, _MOST_EPISODES = 30, 1000, 6000
_LIVE_CALLS, _ROW_CALLS, _REPLAYED_STEPS = 60_000, 300_000, 12_000_000  # what each way can afford
_AIM = 4.5e-4  # more episodes are run if they bring the half-width down to this share of the value
_TAIL = 1e-3  # the discount at which an episode ends
_LONG, _TOO_LONG = 20_000, 100_000  # steps in an episode
_UNSETTLED = 0.03  # the episodes' loads may stray this far from the table's own, beyond their noise


class Sampling(NamedTuple):
    """How much to simulate. What is None is chosen from the line and the way of scoring."""

    seed: int = 0
    episodes: int | None = None
    steps: int | None = None


def estimate(verdict: Verdict, solution: Solution, sampling: Sampling) -> Score:
    """The Monte Carlo score of a policy, with a 95% interval."""
    rng, hidden = np.random.default_rng([sampling.seed, 1]), _hidden_baseline(verdict, solution)
    believer = hidden.policy if hidden and isinstance(hidden.policy, HiddenPolicy) else None
    first = sampling.steps or default_steps(solution.line)
    for steps in (first, 4 * first, 16 * first):
        sample, affordable = Sample(solution.chain, steps, believer), _affordable(verdict, steps)
        count = sampling.episodes or min(affordable, _EPISODES)
        for episodes in run_episodes(verdict, count, steps, rng):
            sample.add(episodes)
        # A policy that always acts alike in a state has the same table however its episodes stand.
        settled = not (sampling.steps or sample.varies()) or _has_settled(sample)
        if settled or sampling.steps or 4 * steps > _TOO_LONG:
            break
    if not settled:
        message = f"steps: the policy had not settled after {steps:,}, so an estimate may be biased"
        if not sampling.steps:
            raise UnsettledError(f"{message}; to run more, or to accept that, call simulate(..., steps=...)")
        warn(f"{message}; raise steps")

    score = _score(verdict, solution, hidden, sample)
    assert score.interval
    needed = math.ceil(
        count * ((score.interval[1] - score.interval[0]) / (2 * _AIM * abs(score.value) or 1)) ** 2
    )
    if sampling.episodes or not count < needed <= 2 * (most := min(affordable, _MOST_EPISODES)):
        return score
    for episodes in run_episodes(verdict, min(needed, most) - count, steps, rng):
        sample.add(episodes)
    return _score(verdict, solution, hidden, sample)


def default_steps(line: BaseLine) -> int:
    """Enough for the discount to fade; or, if that is far off, for 20 of the slowest repairs or drains."""
    fading = math.log(_TAIL) / math.log1p(-line.leak) if 0 < line.leak < 1 else math.inf
    settling = 20 * line.slowest_time * line.uniformization_rate
    steps = fading if fading <= _LONG else min(fading, settling)
    if steps > _TOO_LONG:
        raise UnsettledError(
            f"steps: an episode on this line would need {steps:,.0f} to settle; "
            "to run that many, or to accept the bias of fewer, call simulate(policy, env, steps=...)"
        )
    return max(math.ceil(steps), 8)


def _affordable(verdict: Verdict, steps: int) -> int:
    """How many episodes of this length may be run."""
    budget = _LIVE_CALLS * verdict.survey.rig.copies if verdict.way is Way.LIVE else _REPLAYED_STEPS
    if verdict.ask and verdict.ask.form.rows != "all":
        budget = min(budget, _ROW_CALLS)
    return max(min(budget, _REPLAYED_STEPS) // steps, _LEAST_EPISODES)


def _gives_away(verdict: Verdict) -> bool:
    """Whether the wrappers are known to show, or to act on, what the env itself hides."""
    survey, states = verdict.survey, np.arange(verdict.survey.size)
    if survey.rig.plain or survey.way is Way.LIVE:
        return False
    tables = survey.frames_of(states), survey.masks_of(states), survey.rates
    return any(each is not None and uses_hidden(survey.rig.task, each) for each in tables)


def _hidden_baseline(verdict: Verdict, solution: Solution) -> HiddenSolution | None:
    """The optimum whose action values suit the env's information, if the policy is known to have no more."""
    if verdict.survey.rig.task.information != "status" or verdict.way is Way.LIVE or _gives_away(verdict):
        return None
    hidden = hidden_optimum(solution, "status")
    return hidden if hidden and hidden.known and isinstance(hidden.policy, HiddenPolicy) else None


def _has_settled(sample: Sample) -> bool:
    """Whether late steps count for nothing or, with all machines up, have the loads that π gives."""
    chain, met = sample.chain, sample.met
    if chain.line.gamma**sample.steps <= 2 * _TAIL:
        return True
    up = np.arange(chain.size) % chain.shape[1] == 0
    expected = np.bincount(chain.load, visits(chain, sample.table(sample.late), discounted=False) * up)
    for half in np.eye(3)[1:]:
        by_load = np.zeros((len(expected), len(sample.sizes)))
        np.add.at(by_load, chain.load[met], sample.tally(half).sum(axis=2) * up[met, None])
        excess = by_load.cumsum(axis=0) - np.outer(expected.cumsum() / expected.sum(), by_load.sum(axis=0))
        if (np.abs(excess.sum(axis=1)) > 1.5 * sample.half_width(excess) + _UNSETTLED).any():
            return False
    return True


def _score(verdict: Verdict, solution: Solution, hidden: HiddenSolution | None, sample: Sample) -> Score:
    """π's exact score, with its value's interval."""
    exact = Score.exact(solution, sample.table(sample.whole), verdict.survey.rig.task.information)
    value, interval = value_and_interval(exact, sample, hidden)
    return replace(
        exact,
        value=value,
        method="monte carlo",
        interval=interval,
        _regret=exact.regret + (exact.value - value),
        _estimate=Estimate(sample.table(sample.late), sample.met, _gives_away(verdict)),
    )
