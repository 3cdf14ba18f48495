"""The exact value of one policy on a chain, under either criterion.

V is about g / (1 − γ), which can be 1e9 times the differences that decide between actions. So the unknowns
are always the gain g and the relative values h = V − V[0], which solve g + (I − γP)h = r and stay small.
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
LEAST_LEAK = 2.0**-36  # keeps the factors nonsingular at γ = 1; refinement takes its effect out again
_MOST_REFINEMENTS = 40
_NEAR = 100  # a start is near if it misses no equation by more than this many times the largest reward


class Values(NamedTuple):
    """A solution of g + (I − γP)h = r."""

    gain: float  # per step; when discounted, (1 − γ) × V[0]
    relative: np.ndarray  # h, by state
    residual: float = 0.0  # the most by which any equation is missed
    settled: bool = True  # whether that is down to rounding, or as far as was asked


def system_matrix(chain: Chain, policy: np.ndarray, leak: float) -> sparse.csr_matrix:
    """I − γP under a policy, where `leak` is 1 − γ."""
    parts = [_system_rows(chain, policy, leak, rows) for rows in in_blocks(chain.size)]
    return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")


def _system_rows(chain: Chain, policy: np.ndarray, leak: float, rows: slice) -> sparse.csr_matrix:
    count, width = rows.stop - rows.start, chain.probabilities.shape[1] + 1
    data = np.empty((count, width))
    np.multiply(chain.probabilities[rows], -chain.line.gamma if leak else -1.0, out=data[:, 1:])
    data[:, 1 : 1 + chain.choices.width] *= chain.choices.effort(policy, rows)
    data[:, 0] = leak - data[:, 1:] @ np.ones(width - 1)  # summed, not 1 − γ·P(stay): no cancellation
    columns = np.empty((count, width), dtype=chain.targets.dtype)
    columns[:, 0], columns[:, 1:] = np.arange(rows.start, rows.stop), chain.targets[rows]
    starts = np.arange(0, count * width + 1, width, dtype=columns.dtype)
    matrix = sparse.csr_matrix((data.ravel(), columns.ravel(), starts), shape=(count, chain.size))
    matrix.eliminate_zeros()
    return matrix


def under(policy: np.ndarray, by_action: np.ndarray) -> np.ndarray:
    """The mean under a policy of something given by state and action."""
    if policy.ndim == 2:
        return np.einsum("sa,sa->s", policy, by_action)
    if policy.dtype.kind in "iu":
        return by_action[np.arange(len(policy)), policy]
    return (1 - policy) * by_action[:, 0] + policy * by_action[:, 1]


def effort_gains(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """What one unit of effort adds to Q, by state and controlled event."""
    width = chain.choices.width
    rise = relative[chain.targets[:, :width]] - relative[:, None]
    paid = chain.rewards[:, 1:] - chain.rewards[:, :1]
    return chain.line.gamma * chain.probabilities[:, :width] * rise + paid


def advantages(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """Q(run) − Q(idle) by state, where those are the only actions."""
    return effort_gains(chain, relative).reshape(chain.size)


def action_advantages(chain: Chain, relative: np.ndarray, policy: np.ndarray) -> np.ndarray:
    """Each action's Q less the policy's mean, shape (states, actions)."""
    added = chain.choices.by_action(effort_gains(chain, relative))
    return added - under(policy, added)[:, None]


def idle_surplus(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """Q with no effort, less V, for V = `relative`. Only differences between neighbours are summed."""
    drift, width = np.empty(chain.size), chain.choices.width
    for rows in in_blocks(chain.size):
        changes = relative.take(chain.targets[rows, width:])
        changes -= relative[rows, None]
        drift[rows] = np.einsum("se,se->s", changes, chain.probabilities[rows, width:])
    return chain.rewards[:, 0] + chain.line.gamma * drift - chain.line.leak * relative


def action_values(chain: Chain, values: np.ndarray) -> np.ndarray:
    """Q = R + γPV, shape (states, actions)."""
    idle = values + idle_surplus(chain, values)
    return idle[:, None] + chain.choices.by_action(effort_gains(chain, values))


def headline(chain: Chain, gain: float) -> float:
    """What "value" means for a gain per step: the discounted V[0], or profit per unit time."""
    return gain / chain.line.leak if chain.line.leak else gain * chain.line.uniformization_rate


def from_start(chain: Chain, policy: np.ndarray) -> tuple[Chain, np.ndarray, np.ndarray]:
    """The head of the chain that a policy can reach from state 0, the policy on it, and the states reached.

    In the other states of that head, the policy is changed to one that drains the line.
    """
    short = chain.head(int(chain.load[chain.starts_jobs(policy)].max(initial=0)) + chain.layout.job_load)
    moves = system_matrix(short, policy[: short.size], 0)
    reached = np.zeros(short.size, dtype=bool)
    reached[csgraph.breadth_first_order(moves, 0, return_predecessors=False)] = True
    short = short.head(int(short.load[reached].max()))
    reached = reached[: short.size]
    return short, short.either(reached, policy[: short.size], short.mid_job), reached


class Equations:
    """g + (I − γP)h = r for one policy, ready to be solved for any rewards.

    `matrix` is I − γP with at least LEAST_LEAK on its diagonal. On average, it must have one recurrent class.
    `layers` is as `Sweeps` takes it, and `iterative` says whether to sweep, if that is already known.
    """

    def __init__(
        self, matrix: sparse.csr_matrix, leak: float, layers: np.ndarray, iterative: bool | None = None
    ) -> None:
        self.matrix, self.leak, self.layers = matrix, leak, layers
        self.iterative = fills_in(matrix) if iterative is None else iterative
        self._changes: Changes | None = None  # to `matrix`

    @classmethod
    def of(
        cls, chain: Chain, policy: np.ndarray, iterative: bool | None = None, leak: float | None = None
    ) -> "Equations":
        """The equations of a policy on a whole chain; at the line's own discount unless `leak` is given."""
        leak = chain.line.leak if leak is None else leak
        return cls(system_matrix(chain, policy, max(leak, LEAST_LEAK)), leak, chain.layers, iterative)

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
            residual -= self.leak * relative + _summed_differences(self.matrix, relative)
        if self._changes:
            residual[self._changes.sources] -= self._changes.times(relative)
        size = np.abs(relative)
        size = size.max() if self.iterative else np.maximum.accumulate(size)
        rounding = 4 * EPSILON * (size + np.abs(rewards).max()) + 1e-300
        return residual, float(np.abs(residual / rounding).max())

    def _correction(self, residual: np.ndarray, reduction: float) -> tuple[float, np.ndarray]:
        leak = max(self.leak, LEAST_LEAK)
        if self.iterative:
            x = self.sweeps.solve(residual, reduction, self._changes)
            return float((leak + self.sweeps.shift) * x[0]), x - x[0]
        x = self._factors(residual)
        return float(leak * x[0]), x - x[0]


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
