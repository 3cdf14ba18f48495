"""The exact value of one policy on a chain, discounted or as a long-run average.

V is about g / (1 − γ), which can be 1e9 times the differences that decide between actions. So the unknowns
are always the gain g and the relative values h = V − V[0], which solve g + (I − γP)h = r and stay small.

A policy is an array with a row for each state, in any of the forms that `chain/choices.py` lists.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowline_baselines.solvers.factorisation import Solver, factorise_by_classes, fills_in
from flowline_baselines.solvers.sweeps import Changes, Sweeps
from flowline_gym.chain import Chain, in_blocks

EPSILON = float(np.finfo(float).eps)
LEAST_ONE_MINUS_GAMMA = (
    2.0**-36
)  # keeps the factors nonsingular at γ = 1; refinement takes its effect out again
_MOST_REFINEMENTS = 40
_NEAR = 100  # a start is near if it misses no equation by more than this many times the largest reward


class Values(NamedTuple):
    """A solution of g + (I − γP)h = r."""

    gain: float  # per step; when discounted, (1 − γ) × V[0]
    relative: np.ndarray  # h, by state
    residual: float = 0.0  # the most by which any equation is missed
    settled: bool = True  # whether that is down to rounding, or as far as was asked


def system_matrix(chain: Chain, policy: np.ndarray, one_minus_gamma: float) -> sparse.csr_matrix:
    """The sparse matrix I − γP of a policy, shape (states, states). A `one_minus_gamma` of 0 gives I − P."""
    parts = [_system_rows(chain, policy, one_minus_gamma, rows) for rows in in_blocks(chain.size)]
    return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")


def _system_rows(chain: Chain, policy: np.ndarray, one_minus_gamma: float, rows: slice) -> sparse.csr_matrix:
    count, width = rows.stop - rows.start, chain.probabilities.shape[1] + 1
    data = np.empty((count, width))
    np.multiply(chain.probabilities[rows], -chain.line.gamma if one_minus_gamma else -1.0, out=data[:, 1:])
    data[:, 1 : 1 + chain.choices.width] *= chain.choices.effort(policy, rows)
    data[:, 0] = one_minus_gamma - data[:, 1:] @ np.ones(
        width - 1
    )  # summed, not 1 − γ·P(stay): no cancellation
    columns = np.empty((count, width), dtype=chain.targets.dtype)
    columns[:, 0], columns[:, 1:] = np.arange(rows.start, rows.stop), chain.targets[rows]
    starts = np.arange(0, count * width + 1, width, dtype=columns.dtype)
    matrix = sparse.csr_matrix((data.ravel(), columns.ravel(), starts), shape=(count, chain.size))
    matrix.eliminate_zeros()
    return matrix


def policy_mean(policy: np.ndarray, by_action: np.ndarray) -> np.ndarray:
    """The mean of `by_action`, shape (states, actions), over a policy's actions. Returns shape (states,)."""
    if policy.ndim == 2:
        return np.einsum("sa,sa->s", policy, by_action)
    if policy.dtype.kind in "iu":
        return by_action[np.arange(len(policy)), policy]
    return (1 - policy) * by_action[:, 0] + policy * by_action[:, 1]


def effort_gains(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """What one more machine on each controlled event adds to Q, given the relative values by state.

    Returns shape (states, controlled events).
    """
    width = chain.choices.width
    rise = relative[chain.targets[:, :width]] - relative[:, None]
    paid = chain.rewards[:, 1:] - chain.rewards[:, :1]
    return chain.line.gamma * chain.probabilities[:, :width] * rise + paid


def advantages(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """Q(run) − Q(idle), shape (states,), on a line with only those two actions."""
    return effort_gains(chain, relative).reshape(chain.size)


def action_advantages(chain: Chain, relative: np.ndarray, policy: np.ndarray) -> np.ndarray:
    """Each action's Q less the policy's mean, shape (states, actions)."""
    added = chain.choices.by_action(effort_gains(chain, relative))
    return added - policy_mean(policy, added)[:, None]


def no_effort_residual(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """The Bellman residual Q − V of giving no controlled event a machine, with V = `relative`.

    Returns shape (states,). Only differences between neighbouring states are summed, so no digits cancel.
    """
    drift, width = np.empty(chain.size), chain.choices.width
    for rows in in_blocks(chain.size):
        changes = relative.take(chain.targets[rows, width:])
        changes -= relative[rows, None]
        drift[rows] = np.einsum("se,se->s", changes, chain.probabilities[rows, width:])
    return chain.rewards[:, 0] + chain.line.gamma * drift - chain.line.one_minus_gamma * relative


def action_values(chain: Chain, values: np.ndarray) -> np.ndarray:
    """Q = R + γPV, shape (states, actions)."""
    idle = values + no_effort_residual(chain, values)
    return idle[:, None] + chain.choices.by_action(effort_gains(chain, values))


def value_from_gain(chain: Chain, gain: float) -> float:
    """The value that users see, from a gain per step: the discounted V[0], or the profit per unit time."""
    return (
        gain / chain.line.one_minus_gamma
        if chain.line.one_minus_gamma
        else gain * chain.line.uniformization_rate
    )


def reachable_part(chain: Chain, policy: np.ndarray) -> tuple[Chain, np.ndarray, np.ndarray]:
    """The chain truncated to the loads that a policy reaches from state 0.

    Returns that chain, the policy on it, and a mask of the states that are reached. In its other states, the
    policy is changed to one that drains the line.
    """
    short = chain.truncated(int(chain.load[chain.starts_jobs(policy)].max(initial=0)) + chain.layout.job_load)
    moves = system_matrix(short, policy[: short.size], 0)
    reached = np.zeros(short.size, dtype=bool)
    reached[csgraph.breadth_first_order(moves, 0, return_predecessors=False)] = True
    short = short.truncated(int(short.load[reached].max()))
    reached = reached[: short.size]
    return short, short.mix_policies(reached, policy[: short.size], short.mid_job), reached


class Equations:
    """g + (I − γP)h = r for one policy, ready to be solved for any rewards.

    `matrix` is I − γP with 1 − γ of at least `LEAST_ONE_MINUS_GAMMA`. At γ = 1 it needs one recurrent class.
    `layers` is as `Sweeps` takes it, and `iterative` says whether to sweep, if that is already known.
    """

    def __init__(
        self,
        matrix: sparse.csr_matrix,
        one_minus_gamma: float,
        layers: np.ndarray,
        iterative: bool | None = None,
    ) -> None:
        self.matrix, self.one_minus_gamma, self.layers = matrix, one_minus_gamma, layers
        self.iterative = fills_in(matrix) if iterative is None else iterative
        self._changes: Changes | None = None  # to `matrix`

    @classmethod
    def of(
        cls,
        chain: Chain,
        policy: np.ndarray,
        iterative: bool | None = None,
        one_minus_gamma: float | None = None,
    ) -> "Equations":
        """The equations of a policy on a whole chain, by default at the line's own discount."""
        one_minus_gamma = chain.line.one_minus_gamma if one_minus_gamma is None else one_minus_gamma
        return cls(
            system_matrix(chain, policy, max(one_minus_gamma, LEAST_ONE_MINUS_GAMMA)),
            one_minus_gamma,
            chain.layers,
            iterative,
        )

    def changed(self, changes: Changes) -> "Equations":
        """The equations of a policy that differs in a few states, to be solved by these same sweeps."""
        other = copy(self)
        other._changes, other.sweeps = changes, self.sweeps
        return other

    def take_over(self, sweeps: Sweeps, changed: np.ndarray) -> None:
        """Use the sweeps of equations that differ only in the rows `changed`, and that are done with."""
        sweeps.renew(self.matrix, changed)
        self.sweeps = sweeps

    @cached_property
    def _factors(self) -> Solver:
        return factorise_by_classes(self.matrix)

    @cached_property
    def sweeps(self) -> Sweeps:
        """The iterative solver, which is set up when first needed."""
        return Sweeps(self.matrix, self.layers)

    def solve(self, rewards: np.ndarray, start: Values | None = None, reduction: float = 0.0) -> Values:
        """Refine `start` until rounding stops it, or until sweeps have cut its residual by `reduction`."""
        start = start or Values(0.0, np.zeros(len(rewards)))
        gain, relative = start.gain, start.relative
        residual, excess = self._residual(rewards, gain, relative)
        far = relative.any() and not np.abs(residual).max() <= _NEAR * np.abs(rewards).max()
        if far and not self.iterative:
            return self.solve(rewards)  # the rounding of so poor a start would swamp the answer
        enough = max(1.0, reduction * excess if self.iterative else 0.0)
        for _ in range(_MOST_REFINEMENTS):
            if excess <= enough:
                break
            to_gain, to_relative = self._correction(residual, max(0.3 * enough / excess, 1e-9))
            tried = self._residual(rewards, gain + to_gain, relative + to_relative)
            stalled = not tried[1] < 0.7 * excess
            if tried[1] < excess:
                gain, relative, (residual, excess) = gain + to_gain, relative + to_relative, tried
            if stalled and self.iterative and not self._changes and excess > 100 * enough:
                self.iterative = False  # the factors are costly, but sure
            elif stalled:
                break
        return Values(gain, relative, float(np.abs(residual).max()), excess <= 100 * enough)

    def _residual(self, rewards: np.ndarray, gain: float, relative: np.ndarray) -> tuple[np.ndarray, float]:
        """What each equation misses by, and the most that any does as a multiple of its rounding error."""
        residual = rewards - gain
        if relative.any():
            residual -= self.one_minus_gamma * relative + _summed_differences(self.matrix, relative)
        if self._changes:
            residual[self._changes.sources] -= self._changes.times(relative)
        size = np.abs(relative)
        size = size.max() if self.iterative else np.maximum.accumulate(size)
        rounding = 4 * EPSILON * (size + np.abs(rewards).max()) + 1e-300
        return residual, float(np.abs(residual / rounding).max())

    def _correction(self, residual: np.ndarray, reduction: float) -> tuple[float, np.ndarray]:
        one_minus_gamma = max(self.one_minus_gamma, LEAST_ONE_MINUS_GAMMA)
        if self.iterative:
            x = self.sweeps.solve(residual, reduction, self._changes)
            return float((one_minus_gamma + self.sweeps.shift) * x[0]), x - x[0]
        x = self._factors(residual)
        return float(one_minus_gamma * x[0]), x - x[0]


def _summed_differences(matrix: sparse.csr_matrix, x: np.ndarray) -> np.ndarray:
    """By row i, the sum of matrix[i, k] × (x[k] − x[i]). It keeps digits that matrix @ x would lose."""
    sums = np.empty(len(x))
    for rows in in_blocks(len(x)):
        starts = matrix.indptr[rows.start : rows.stop + 1]
        entries = slice(starts[0], starts[-1])
        terms = x.take(matrix.indices[entries])
        terms -= np.repeat(x[rows], np.diff(starts))
        terms *= matrix.data[entries]
        np.add.reduceat(terms, starts[:-1] - starts[0], out=sums[rows])
    return sums
