"""Sparse policy iteration: the default solver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowline_baselines.progress import tell_progress
from flowline_baselines.solvers.errors import ConvergenceError
from flowline_baselines.solvers.long_run import recurrent_classes
from flowline_baselines.solvers.policy_values import EPSILON, Equations, Values, effort_gains
from flowline_baselines.solvers.sweeps import Changes
from flowline_gym.chain import Chain

MAX_ITERATIONS = 200
_ROUGH = 0.03  # while the policy still changes, sweeps only cut the residual by this factor,
_ROUGH_ITERATIONS = 30  # but only so often: exact values are what makes the iteration sure to end
_FEW = 0.02  # sweeps serve for another policy that differs in up to this share of the states
_STAND_IN_DISCOUNTING = 1e-9  # on average, the discount that ranks actions where no relative values can


class Optimum(NamedTuple):
    """Where policy iteration ended."""

    policy: np.ndarray
    values: Values
    iterations: int = 0


def tie_tolerance(chain: Chain, relative: np.ndarray, residual: float = 0.0) -> np.ndarray:
    """By state, the difference in Q that rounding and the equations' `residual` could account for."""
    nearby = np.maximum.accumulate(np.abs(relative)).reshape(chain.shape)[:, -1]
    return np.maximum(64 * EPSILON * (chain.by_state(nearby) + np.abs(chain.rewards).max()), 4 * residual)


def improve(
    chain: Chain,
    start: Optimum,
    free: np.ndarray | None,
    max_iterations: int,
    rough: bool = False,
    until: Callable[[Values], bool] | None = None,
) -> Optimum:
    """Howard's iteration, changing actions only for a real gain, and only in `free` states if any are named.

    With `rough`, it stops as soon as the policy does, even if the values are not yet exact. It also stops
    at any values that `until` accepts.
    """
    policy, values, _ = start
    evaluator, reduction = _Evaluator(chain), _ROUGH
    for iteration in range(1, max_iterations + 1):
        tell_progress(f"solving {chain.size:,} states, pass {iteration}", first=iteration == 1)
        values = evaluator.values(policy, values, reduction)
        if until and until(values):
            return Optimum(policy, values, start.iterations + iteration)
        gains = effort_gains(chain, values.relative)
        best = chain.choices.best(gains)
        rise = chain.choices.expected_gain(best, gains) - chain.choices.expected_gain(policy, gains)
        switch = (rise > tie_tolerance(chain, values.relative)) & (True if free is None else free)
        if switch.any():
            policy = chain.mix_policies(switch, best, policy)
            reduction = _ROUGH if iteration < _ROUGH_ITERATIONS else 0.0
        elif rough or not (evaluator.iterative and reduction):
            return Optimum(policy, values, start.iterations + iteration)
        else:
            reduction = 0.0
    raise ConvergenceError(
        f"policy iteration did not settle in {max_iterations} iterations; raise max_iterations"
    )


class _Swept(NamedTuple):
    policy: np.ndarray
    equations: Equations


class _Evaluator:
    """The values of one policy after another. Sweeps are costly to set up, so they serve for similar ones."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self.iterative = chain, False
        self._swept: _Swept | None = None

    def values(self, policy: np.ndarray, start: Values, reduction: float) -> Values:
        """As `Equations.solve` gives them."""
        chain, rewards = self._chain, self._chain.mean(policy, self._chain.rewards)
        can_stall = not chain.line.one_minus_gamma and _may_never_empty(chain, policy)
        swept = None if can_stall else self._swept
        sweeps = None
        if swept:
            changed = _differing(chain, swept.policy, policy)
            if changes := _few_changes(chain, swept.policy, policy, changed):
                start = swept.equations.changed(changes).solve(rewards, start, reduction)
                if start.settled:
                    return start
            sweeps = swept.equations.sweeps
        self._swept = swept = None  # or two matrices would be in memory at once
        equations = Equations.of(chain, policy, self.iterative or None)
        if sweeps:
            equations.take_over(sweeps, changed)
        if can_stall and len(recurrent_classes(equations.matrix)) > 1:
            equations = Equations.of(
                chain, policy, self.iterative or None, one_minus_gamma=_STAND_IN_DISCOUNTING
            )
        self.iterative = equations.iterative
        values = equations.solve(rewards, start, reduction)
        self._swept = _Swept(policy, equations) if equations.iterative and not can_stall else None
        if values.settled or self.iterative or equations.one_minus_gamma:
            return values
        # Some states take all but for ever to leave.
        return Equations.of(chain, policy, one_minus_gamma=_STAND_IN_DISCOUNTING).solve(rewards)


def _differing(chain: Chain, earlier: np.ndarray, policy: np.ndarray) -> np.ndarray:
    """The states in which two policies move the line differently."""
    return np.flatnonzero((chain.choices.effort(policy) != chain.choices.effort(earlier)).any(axis=1))


def _few_changes(chain: Chain, earlier: np.ndarray, policy: np.ndarray, states: np.ndarray) -> Changes | None:
    """What a policy changes in those states, if the earlier one's sweeps can serve as they are."""
    if len(states) > _FEW * chain.size:
        return None
    targets, chances = (each[states, : chain.choices.width] for each in (chain.targets, chain.probabilities))
    added = np.subtract(*(chain.choices.effort(each, states) for each in (policy, earlier)), dtype=float)
    # Sweeps solve the moves within a layer exactly. If those change, old sweeps converge very slowly.
    if added[chain.layers[targets] == chain.layers[states, None]].any():
        return None
    return Changes(states, targets, chain.line.gamma * chances * added)


def _may_never_empty(chain: Chain, policy: np.ndarray) -> bool:
    """If not, the policy has one recurrent class."""
    idles = chain.mid_job.any() and (chain.mid_job & chain.controllable & (policy == 0)).any()
    return bool(idles) or chain.choices.starves(policy)


def extended(known: Optimum, chain: Chain) -> Optimum:
    """A first guess on `chain`, from the optimum of its first states. No job starts in the new ones."""
    size, conditions = len(known.policy), chain.shape[1]
    kept = np.where(chain.targets[:size, 0] < size, known.policy, chain.choices.holding(known.policy))
    policy = np.maximum(np.pad(kept, (0, chain.size - size)), chain.mid_job)
    relative = np.empty(chain.size)
    relative[:size] = known.values.relative
    relative[size:].reshape(-1, conditions)[:] = relative[size - conditions : size]
    return Optimum(policy, Values(known.values.gain, relative), known.iterations)


def from_policy(policy: np.ndarray) -> Optimum:
    """A first guess that is only a policy."""
    return Optimum(policy, Values(0.0, np.zeros(len(policy))))


def policy_iteration(
    chain: Chain,
    max_iterations: int = MAX_ITERATIONS,
    *,
    start: Optimum | None = None,
    free: np.ndarray | None = None,
) -> Optimum:
    """The best policy over all states, or the best that agrees with `start` outside the `free` states.

    Without a `start`, cheap passes on a short buffer supply one. The last pass always covers the whole chain,
    and goes on until no state improves.
    """
    start = start or _first_guess(chain, max_iterations)
    return improve(chain, start, free, max_iterations)


def _first_guess(chain: Chain, max_iterations: int) -> Optimum:
    """Solve heads of the chain, doubling their load while releases reach the top."""
    job, load = chain.layout.job_load, chain.layout.short_load
    short = chain.truncated(load)
    guess = from_policy((short.load < load // 2) | short.mid_job)
    while 2 * short.size < chain.size and chain.size > 2000:
        guess = improve(short, guess, None, max_iterations, rough=True)
        if not short.starts_jobs(guess.policy)[short.load > load - 2 * job].any():
            break
        load *= 2
        short = chain.truncated(load)
        guess = extended(guess, short)
    return extended(guess, chain)
