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
from flowline_baselines.scoring.sample import Sample
from flowline_baselines.scoring.score import Estimate, Score
from flowline_baselines.scoring.survey import Way
from flowline_baselines.scoring.verdict import Verdict
from flowline_baselines.solvers.errors import SeveralClassesError
from flowline_baselines.solvers.hidden import HiddenSolution, hidden_optimum
from flowline_baselines.solvers.hidden_policy import HiddenPolicy
from flowline_baselines.solvers.long_run import own_values, start_total
from flowline_baselines.solvers.policy_iteration import from_policy, policy_iteration
from flowline_baselines.solvers.policy_values import advantages, from_start, under
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.visits import visits
from flowline_gym import InputError
from flowline_gym.base_line import BaseLine
from flowline_gym.errors import warn

_LEAST_EPISODES, _EPISODES, _MOST_EPISODES = 30, 1000, 6000
_LIVE_CALLS, _ROW_CALLS, _REPLAYED_STEPS = 60_000, 300_000, 12_000_000  # what each way can afford
_AIM = 4.5e-4  # more episodes are run if they bring the half-width down to this share of the value
_TAIL = 1e-3  # the discount at which an episode ends
_LONG, _TOO_LONG = 20_000, 100_000  # steps in an episode
_FEW_STOPS = 20  # what a policy does in a condition that began less often is taken as unknown
_UNSEEN = 3  # so many costly decisions may be missing from a sample: the rule of three
_UNSETTLED = 0.03  # the episodes' loads may stray this far from the table's own, beyond their noise


class Sampling(NamedTuple):
    """How much to simulate. What is None is chosen from the line and the way of scoring."""

    seed: int = 0
    episodes: int | None = None
    steps: int | None = None


class UnsettledError(InputError):
    """No episode that can be afforded is long enough for an interval that covers."""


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


def _table(sample: Sample, mix: np.ndarray) -> np.ndarray:
    """π under a mix of the parts. A state never met acts as its position did in other conditions."""
    chain, counts = sample.chain, np.zeros((sample.chain.size, 2))
    counts[sample.met] = sample.tally(mix).sum(axis=1)
    table = chain.mid_job.astype(float)
    for known in (chain.by_state(counts.reshape(*chain.shape, 2).sum(axis=1)), counts):
        np.divide(known[:, 1], known.sum(axis=1), out=table, where=known.any(axis=1))
    return table


def _has_settled(sample: Sample) -> bool:
    """Whether late steps count for nothing or, with all machines up, have the loads that π gives."""
    chain, met = sample.chain, sample.met
    if chain.line.gamma**sample.steps <= 2 * _TAIL:
        return True
    up = np.arange(chain.size) % chain.shape[1] == 0
    expected = np.bincount(chain.load, visits(chain, _table(sample, sample.late), leak=0) * up)
    by_load = np.zeros((len(expected), len(sample.sizes)))
    np.add.at(by_load, chain.load[met], sample.tally(sample.late).sum(axis=2) * up[met, None])
    excess = by_load.cumsum(axis=0) - np.outer(expected.cumsum() / expected.sum(), by_load.sum(axis=0))
    return bool((np.abs(excess.sum(axis=1)) <= 1.5 * sample.half_width(excess) + _UNSETTLED).all())


def _score(verdict: Verdict, solution: Solution, hidden: HiddenSolution | None, sample: Sample) -> Score:
    """Score π, with an interval from three doubts: noise, decisions unseen, and states unknown."""
    chain, met, table = solution.chain, sample.met, _table(sample, sample.whole)
    exact = Score.exact(solution, table, verdict.survey.rig.task.information)
    try:
        advantage = advantages(chain, own_values(chain, table).relative)
    except SeveralClassesError:
        raise UnsettledError(
            "policy: its episodes stall for ever in different states, so no table has its long-run profit; "
            "give the line a discount_rate"
        ) from None

    # What one more step of running, in place of idling, in a state's tally would add to the value.
    tally = sample.tally(sample.whole)
    weight = tally.sum(axis=(1, 2))
    worth = advantage[met] * visits(chain, table)[met] * weight.sum() / np.maximum(weight, 1e-300)

    def effect(tally: np.ndarray) -> np.ndarray:
        return worth @ (tally[..., 1] - table[met, None] * tally.sum(axis=2))

    value, noise, drift = (
        exact.value,
        sample.half_width(effect(tally)),
        effect(sample.tally(sample.drift)).sum(),
    )
    decision = sample.typical_weight / sample.sizes.sum() / chain.probabilities[met].sum(axis=1)
    swing = _UNSEEN * worth * np.minimum(decision, weight / _UNSEEN)
    changes = np.concatenate([swing * (1 - table[met]), -swing * table[met], [0]])

    unknown = np.ones(chain.size, dtype=bool)
    unknown[met] = np.append(False, sample.stops[1:] < _FEW_STOPS)[met % chain.shape[1]]
    worst, best = (_extreme_regret(solution, table, unknown, sign) for sign in (1, -1))
    below, above = max(worst - exact.regret, 0) - changes.min(), max(exact.regret - best, 0) + changes.max()

    top = solution.value + solution.error_bound
    if hidden:  # its action values take out most of the noise of failures
        losses, top = sample.hidden_losses / sample.sizes.sum(), hidden.upper_bound
        own_noise, own_drift = sample.half_width(sample.whole @ losses), (sample.drift @ losses).sum()
        if own_noise + abs(own_drift) < noise + abs(drift):
            value, noise, drift = hidden.value - (sample.whole @ losses).sum(), own_noise, own_drift
    half = noise + abs(drift) + (hidden or solution).error_bound
    value = min(value, top)
    interval = float(value - math.hypot(half, below)), float(min(value + math.hypot(half, above), top))
    found = Estimate(_table(sample, sample.late), met, _gives_away(verdict))
    regret = exact.regret + (exact.value - value)
    return replace(
        exact, value=float(value), method="monte carlo", interval=interval, _regret=regret, _estimate=found
    )


def _extreme_regret(solution: Solution, table: np.ndarray, unknown: np.ndarray, sign: int) -> float:
    """The most regret (`sign` 1) or the least (−1) of any policy that is `table` in the known states."""
    short, _, reached = from_start(solution.chain, np.where(unknown, 1.0, table))
    free = (unknown & solution.chain.controllable)[: short.size] & reached
    table = table.copy()
    if free.any():
        fixed = np.where(free, 1.0, np.where(reached, table[: short.size], short.mid_job))
        probabilities, losses = short.probabilities.copy(), sign * solution.losses[: short.size]
        probabilities[:, 0] *= fixed
        rewards = np.column_stack([losses[:, 0], under(fixed, losses)])
        choices = replace(short, probabilities=probabilities, rewards=rewards)
        start = from_policy(np.where(free, table[: short.size] > 0.5, fixed > 0))
        table[: short.size][free] = policy_iteration(choices, start=start, free=free).policy[free]
    return start_total(solution.chain, table, solution.losses)
