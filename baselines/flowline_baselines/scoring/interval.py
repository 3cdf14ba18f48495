"""The 95% interval of an estimated table's value, from all that its sample leaves in doubt."""

import math
from dataclasses import replace

import numpy as np

from flowline_baselines.scoring.sample import Sample
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.errors import ConvergenceError, SeveralClassesError
from flowline_baselines.solvers.hidden import HiddenSolution
from flowline_baselines.solvers.long_run import start_total, values_near_visits
from flowline_baselines.solvers.policy_iteration import from_policy, policy_iteration
from flowline_baselines.solvers.policy_values import advantages, from_start, under
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.visits import visits
from flowline_gym import InputError

_FEW_STOPS = 20  # what a policy does in a condition that began less often is taken as unknown
_CLEARLY = 0.6  # to take the narrower of two like intervals would cover less often than either
_UNSEEN = 3  # so many decisions of a kind may be missing from a sample: the rule of three


class UnsettledError(InputError):
    """No episode that can be afforded is long enough for an interval that covers."""


def value_and_interval(
    exact: Score, sample: Sample, hidden: HiddenSolution | None
) -> tuple[float, tuple[float, float]]:
    """The estimate and its interval, given the `exact` score of the sample's table."""
    solution, table = exact.solution, exact.table
    worth = _worth_of_running(sample, table)

    def effect(mix: np.ndarray) -> np.ndarray:
        """By group, what its own departures from the table add to the value."""
        tally = sample.tally(mix)
        return worth @ (tally[..., 1] - table[sample.met, None] * tally.sum(axis=2))

    value, noise = exact.value, sample.half_width(effect(sample.whole)) + abs(effect(sample.drift).sum())
    if hidden:  # what each action loses to this optimum has little of the noise of failures in it
        lost = sample.hidden_losses / sample.sizes.sum()
        own_noise = sample.half_width(sample.whole @ lost) + abs((sample.drift @ lost).sum())
        if own_noise < _CLEARLY * noise:
            value, noise = hidden.value - (sample.whole @ lost).sum(), own_noise
    noise += (hidden or solution).error_bound

    unknown = np.ones(solution.chain.size, dtype=bool)
    seldom = np.append(False, sample.stops[1:] < _FEW_STOPS)
    unknown[sample.met] = seldom[sample.met % len(seldom)]
    worst, best = (_extreme_regret(solution, table, unknown, sign) for sign in (1, -1))
    unseen = _unseen_decisions(sample, table, worth)
    below = math.hypot(noise, max(worst - exact.regret, 0) - unseen.min())
    above = math.hypot(noise, max(exact.regret - best, 0) + unseen.max())
    top = hidden.upper_bound if hidden else solution.value + solution.error_bound
    value = min(value, top)
    return float(value), (float(value - below), float(min(value + above, top)))


def _worth_of_running(sample: Sample, table: np.ndarray) -> np.ndarray:
    """For each state met, what the value gains when a unit of its tally moves from idling to running."""
    try:
        advantage = advantages(sample.chain, values_near_visits(sample.chain, table).relative)
    except (SeveralClassesError, ConvergenceError):
        raise UnsettledError(
            "policy: its episodes stall, for ever or nearly, in different states, so no table has its "
            "long-run profit; give the line a discount_rate"
        ) from None
    weight = sample.tally(sample.whole).sum(axis=(1, 2))
    return (advantage * visits(sample.chain, table))[sample.met] * weight.sum() / np.maximum(weight, 1e-300)


def _unseen_decisions(sample: Sample, table: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """The change in value if a few more decisions had gone one way, for each state met and each way.

    A decision holds until the next event. In a stop, one to idle may therefore last as long as the stop.
    """
    chain, met = sample.chain, sample.met
    ending = chain.probabilities[met].sum(axis=1)
    ending_if_idle = np.where(met % chain.shape[1] > 0, chain.probabilities[met, 1:].sum(axis=1), ending)
    weight = sample.tally(sample.whole).sum(axis=(1, 2))
    steps = _UNSEEN * sample.typical_weight / sample.sizes.sum()
    run, idle = (worth * np.minimum(steps / each, weight) for each in (ending, ending_if_idle))
    return np.concatenate([run * (1 - table[met]), -idle * table[met], [0]])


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
