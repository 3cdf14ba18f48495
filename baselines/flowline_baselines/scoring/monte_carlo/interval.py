"""The 95% interval of a Monte Carlo score. It allows for noise, for drift, and for what no episode met."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from flowline_baselines.scoring.monte_carlo.sample import Sample
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.errors import ConvergenceError, SeveralClassesError
from flowline_baselines.solvers.hidden import HiddenSolution
from flowline_baselines.solvers.long_run import total_from_start, values_near_visits
from flowline_baselines.solvers.policy_iteration import from_policy, policy_iteration
from flowline_baselines.solvers.policy_values import action_advantages, reachable_part
from flowline_baselines.solvers.solution import Solution, solve_from
from flowline_baselines.solvers.tradeoff import at_prices
from flowline_baselines.solvers.visits import visits
from flowline_gym import InputError
from flowline_gym.chain import Chain

_FEW_STOPS = 20  # what a policy does in a condition that began less often is taken as unknown
_CLEARLY = 0.6  # to take the narrower of two like intervals would cover less often than either
_HALF_AS_OFTEN = 1.16  # Student's t at 98.75% over that at 97.5%, for 30 groups
_UNSEEN = 3  # so many decisions of a kind may be missing from a sample: the rule of three


class UnsettledError(InputError):
    """No episode that can be afforded is long enough for an interval that covers."""


def value_and_interval(
    exact: Score, sample: Sample, hidden: HiddenSolution | None
) -> tuple[float, tuple[float, float]]:
    """The estimate and its interval, given the `exact` score of the sample's table."""
    solution, table = exact.solution, exact.table
    sensitivity = _sensitivity(solution.chain, sample, table)

    def uncertainty(by_group: Callable[[np.ndarray], np.ndarray]) -> float:
        """The noise between groups in a sum over the steps, and the most that any late window strays."""
        strays = (abs(by_group(sample.tail_weight * contrast).sum()) for contrast in sample.window_contrasts)
        return sample.half_width(by_group(sample.value_weights)) + max(strays)

    value, noise = (
        exact.value,
        uncertainty(lambda part_weights: sensitivity.ravel()[sample.pairs] @ sample.tally(part_weights)),
    )
    if hidden:  # what each action loses to this optimum has little of the noise of failures in it
        lost = sample.hidden_losses / sample.sizes.sum()
        if (hidden_noise := uncertainty(lambda part_weights: part_weights @ lost)) < _CLEARLY * noise:
            value, noise = hidden.value - (sample.value_weights @ lost).sum(), hidden_noise
    noise += (hidden or solution).error_bound

    unknown = np.ones(solution.chain.size, dtype=bool)
    seldom = np.append(False, sample.stops[1:] < _FEW_STOPS)
    unknown[sample.states] = seldom[sample.states % len(seldom)]
    worst, best = (_extreme_regret(solution, table, unknown, sign) for sign in (1, -1))
    unseen = _unseen_decisions(sample, sensitivity)
    below = math.hypot(noise, max(worst - exact.regret, 0) - unseen.min())
    above = math.hypot(noise, max(exact.regret - best, 0) + unseen.max())
    top = hidden.upper_bound if hidden else solution.value + solution.error_bound
    value = min(value, top)
    return float(value), (float(value - below), float(min(value + above, top)))


def intervals_against_target(exact: Score, sample: Sample) -> tuple[tuple[float, float], tuple[float, float]]:
    """On a line with a target: the intervals of the value and of the throughput.

    The value is the lesser of two that are linear in the policy's visits: minus the inventory, and that plus
    twice the price for each unit of throughput over the target. Near the target either of their upper ends
    may fail, so those are widened to fail half as often.
    """
    price, target = exact.solution.price or 0.0, exact.solution.line.min_throughput or 0.0
    ends = []
    for profit, holding_cost in ((0.0, 1.0), (2 * price, 1.0), (1.0, 0.0)):
        linear = Score.exact(_optimum_at(exact.solution, profit, holding_cost), exact.table)
        value, (low, high) = value_and_interval(linear, sample, None)
        ends.append((low - profit * target, value + _HALF_AS_OFTEN * (high - value) - profit * target))
    (low, high), (short_low, short_high), (least, most) = ends
    top = exact.solution.value + exact.solution.error_bound
    return (min(low, short_low), min(high, short_high, top)), (max(least + target, 0.0), most + target)


@lru_cache(maxsize=3)
def _optimum_at(solution: Solution, profit: float, holding_cost: float) -> Solution:
    return solve_from(at_prices(solution.chain, profit, holding_cost), from_policy(solution.best_actions))


def _sensitivity(chain: Chain, sample: Sample, table: np.ndarray) -> np.ndarray:
    """The derivative of the value by the count of each state and action. Shape (states, actions)."""
    try:
        advantage = action_advantages(chain, values_near_visits(chain, table).relative, table)
    except (SeveralClassesError, ConvergenceError):
        raise UnsettledError(
            "policy: its episodes stall, for ever or nearly, in different states, so no table has its "
            "long-run profit; give the line a discount_rate"
        ) from None
    weight = sample.counts(sample.value_weights).sum(axis=1)
    per_unit = np.divide(visits(sample.chain, table) * weight.sum(), weight, out=0 * weight, where=weight > 0)
    return per_unit[:, None] * advantage


def _unseen_decisions(sample: Sample, sensitivity: np.ndarray) -> np.ndarray:
    """The change in value if a few more decisions had gone one way, for each state and each way.

    A decision holds until the next event. In a stop, one to idle may therefore last as long as the stop.
    """
    chain = sample.chain
    controlled, others = np.hsplit(chain.probabilities, [chain.choices.width])
    ending = others.sum(axis=1, keepdims=True) + chain.choices.by_action(controlled)
    ending[:: chain.shape[1]] = ending[:: chain.shape[1]].max(axis=1, keepdims=True)
    steps = _UNSEEN * sample.typical_weight / sample.sizes.sum() / ending.clip(min=1e-300)
    return np.append(
        sensitivity * np.minimum(steps, sample.counts(sample.value_weights).sum(axis=1, keepdims=True)), 0
    )


def _extreme_regret(solution: Solution, table: np.ndarray, unknown: np.ndarray, sign: int) -> float:
    """The most regret (`sign` 1) or the least (−1) of any policy that is `table` in the known states."""
    chain, table = solution.chain, table.copy()
    short, _, reached = reachable_part(chain, chain.mix_policies(unknown, chain.at_random(), table))
    free = (unknown & chain.decides)[: short.size] & reached
    if free.any():
        start = from_policy(short.mix_policies(reached, table[: short.size], short.mid_job))
        found = policy_iteration(replace(short, rewards=-sign * short.rewards), start=start, free=free)
        table[: short.size][free] = found.policy[free]
    return total_from_start(chain, table, solution.losses)
