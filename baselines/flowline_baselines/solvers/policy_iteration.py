"""Sparse policy iteration: the default solver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowline_baselines.progress import tell_progress
from flowline_baselines.solvers.errors import ConvergenceError
from flowline_baselines.solvers.policy_evaluation import Evaluator
from flowline_baselines.solvers.policy_values import EPSILON, Values
from flowline_gym.chain import Chain, in_blocks

MAX_ITERATIONS = 200
_ROUGH = 0.1  # while the policy still changes, sweeps only cut the residual by this factor,
_ROUGH_ITERATIONS = 30  # but only so often: exact values are what makes the iteration sure to end


class Optimum(NamedTuple):
    """Where policy iteration ended."""

    policy: np.ndarray
    values: Values
    iterations: int = 0


def tie_tolerance(chain: Chain, relative: np.ndarray, residual: float = 0.0) -> np.ndarray:
    """By state, the difference in Q that rounding and the equations' `residual` could account for."""
    return chain.by_state(
        np.maximum(_ties_by_position(chain, relative, np.abs(chain.rewards).max()), 4 * residual)
    )


def _ties_by_position(chain: Chain, relative: np.ndarray, largest_reward: float) -> np.ndarray:
    """The rounding error of Q, from the largest relative value up to each position."""
    largest = np.maximum.accumulate(np.abs(relative).reshape(chain.shape).max(axis=1))
    return 64 * EPSILON * (largest + largest_reward)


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
    evaluator, improver, reduction = Evaluator(chain, policy), _Improver(chain), _ROUGH
    for iteration in range(1, max_iterations + 1):
        tell_progress(f"solving {chain.size:,} states, pass {iteration}", first=iteration == 1)
        values = evaluator.values(values, reduction)
        if until and until(values):
            return Optimum(policy, values, start.iterations + iteration)
        switch, best = improver.better_actions(policy, values.relative, free)
        if switch.any():
            policy = chain.mix_policies(switch, best, policy)
            evaluator.change(policy, np.flatnonzero(switch))
            reduction = _ROUGH if iteration < _ROUGH_ITERATIONS else 0.0
        elif rough or not (evaluator.is_iterative and reduction):
            return Optimum(policy, values, start.iterations + iteration)
        else:
            reduction = 0.0
    raise ConvergenceError(
        f"policy iteration did not settle in {max_iterations} iterations; raise max_iterations"
    )


class _Improver:
    """The step of improvement. It keeps the tables that it reads by event, so that each is contiguous."""

    def __init__(self, chain: Chain) -> None:
        self._chain, width = chain, chain.choices.width
        self._targets = np.ascontiguousarray(chain.targets[:, :width].T)
        self._weights = np.multiply(chain.probabilities[:, :width].T, chain.line.gamma, order="C")
        paid = (chain.rewards[:, 1 + event] - chain.rewards[:, 0] for event in range(width))
        self._paid = {event: rewards for event, rewards in enumerate(paid) if rewards.any()}
        self._largest_reward = max(chain.rewards.max(), -chain.rewards.min())

    def better_actions(
        self, policy: np.ndarray, relative: np.ndarray, free: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the best action gains more than rounding over the policy's, and the best action by state."""
        choices, gains = self._chain.choices, self._effort_gains(relative)
        best = choices.best(gains)
        switch = best != policy if policy.ndim == 1 and policy.dtype.kind != "f" else np.ones(len(best), bool)
        if free is not None:
            switch &= free
        candidates, ties = (
            np.flatnonzero(switch),
            _ties_by_position(self._chain, relative, self._largest_reward),
        )
        for states in (candidates[block] for block in in_blocks(len(candidates))):
            more_effort = np.subtract(
                choices.effort(best, states), choices.effort(policy, states), dtype=float
            )
            switch[states] = (
                np.einsum("sc,sc->s", more_effort, gains[states]) > ties[states // self._chain.shape[1]]
            )
        return switch, best

    def _effort_gains(self, relative: np.ndarray) -> np.ndarray:
        """As `effort_gains` gives them, shape (states, controlled events)."""
        gains = np.empty(self._weights.shape)
        for event, row in enumerate(gains):
            relative.take(self._targets[event], out=row, mode="clip")
            row -= relative
            row *= self._weights[event]
            if event in self._paid:
                row += self._paid[event]
        return gains.T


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
    """Solve the chain with a short buffer, which doubles while releases reach its top."""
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
