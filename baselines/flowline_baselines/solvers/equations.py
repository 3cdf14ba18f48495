"""Solving g + (I − γP)h = r for one policy, by iterative refinement over LU factors or over sweeps."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from flowline_baselines.solvers.factorisation import Solver, factorise_by_classes, fills_in
from flowline_baselines.solvers.policy_values import (
    EPSILON,
    LEAST_ONE_MINUS_GAMMA,
    Values,
    system_blocks,
    system_matrix,
)
from flowline_baselines.solvers.sweeps import Sweeps
from flowline_baselines.solvers.triangles import Triangles
from flowline_gym.chain import Chain, in_blocks

_MOST_REFINEMENTS = 40
_NEAR = 100  # a start is near if it misses no equation by more than this many times the largest reward
_SETTLED = 100  # a solution may miss its equations by this many times what was asked
_FEW_STATES = 2500  # on a route, LU is quicker up to about this size


class FactoredEquations:
    """A policy's equations, solved by LU. On average, the policy must have one recurrent class.

    `matrix` is I − γP, with 1 − γ raised to at least `LEAST_ONE_MINUS_GAMMA`.
    """

    def __init__(self, matrix: sparse.csr_matrix, one_minus_gamma: float) -> None:
        self.matrix, self.one_minus_gamma = matrix, one_minus_gamma

    @cached_property
    def _factors(self) -> Solver:
        return factorise_by_classes(self.matrix)

    def solve(self, rewards: np.ndarray, start: Values | None = None, reduction: float = 0.0) -> Values:
        """The values for `rewards`, shape (states,), to rounding whatever `reduction` would be enough."""
        if start and not np.abs(self.residual(rewards, start)[0]).max() <= _NEAR * np.abs(rewards).max():
            start = None  # the rounding of so poor a start would swamp the answer
        return _refined(
            lambda values: self.residual(rewards, values), self._correction, start or _zeros(rewards), 0.0
        )

    def residual(self, rewards: np.ndarray, values: Values) -> tuple[np.ndarray, float]:
        """What each equation is missed by, and the most that any is as a multiple of its rounding error."""
        residual, relative = rewards - values.gain, values.relative
        if relative.any():
            residual -= self.one_minus_gamma * relative + _summed_differences(self.matrix, relative)
        rounding = _rounding(np.maximum.accumulate(np.abs(relative)), rewards)
        return residual, float(np.abs(residual / rounding).max())

    def _correction(self, residual: np.ndarray, reduction: float) -> Values:
        x = self._factors(residual)
        return Values(float(max(self.one_minus_gamma, LEAST_ONE_MINUS_GAMMA) * x[0]), x - x[0])


class SweptEquations:
    """A policy's equations, solved by sweeps: in single precision, then in double, and else by LU."""

    def __init__(self, triangles: Triangles) -> None:
        self.triangles, self.sweeps = triangles, Sweeps(triangles)

    def solve(self, rewards: np.ndarray, start: Values | None = None, reduction: float = 0.0) -> Values:
        """Refine `start` to rounding, or until its residual is cut by `reduction`."""
        values = self.solve_by_sweeps(rewards, start, reduction)
        return values if values.settled else self.solve_by_factors(rewards)

    def solve_by_factors(self, rewards: np.ndarray) -> Values:
        """The last resort, which is costly but sure."""
        matrix = self.triangles.whole(LEAST_ONE_MINUS_GAMMA)
        return FactoredEquations(matrix, self.triangles.one_minus_gamma).solve(rewards)

    def solve_by_sweeps(self, rewards: np.ndarray, start: Values | None, reduction: float) -> Values:
        """`solve` without the last resort, so the values may not have settled."""
        values = _refined(
            lambda values: self.residual(rewards, values),
            self._correction,
            start or _zeros(rewards),
            reduction,
        )
        if values.settled or self.sweeps.precision is np.float64:
            return values
        self.sweeps = Sweeps(self.triangles, np.float64)
        return self.solve_by_sweeps(rewards, values, reduction)

    def residual(self, rewards: np.ndarray, values: Values) -> tuple[np.ndarray, float]:
        """What each equation is missed by, and the most that any is as a multiple of its rounding error."""
        residual, size = rewards - values.gain, _largest(values.relative)
        if size:
            residual -= self.triangles.times(values.relative)
        return residual, _largest(residual) / _rounding(size, rewards)

    def _correction(self, residual: np.ndarray, reduction: float) -> Values:
        x = self.sweeps.solve(residual, reduction)
        return Values(float((self.triangles.one_minus_gamma + self.sweeps.shift) * x[0]), x - x[0])


Equations = FactoredEquations | SweptEquations


def sure_to_suit_sweeps(chain: Chain, states: int) -> bool:
    """Whether sweeps are quicker than LU on so many of a chain's states, whatever the policy."""
    return chain.layout.queues > 1 and states > _FEW_STATES


def suits_sweeps(chain: Chain, matrix: sparse.csr_matrix) -> bool:
    """Whether sweeps are quicker than LU for this matrix, which is of the chain or of a part of it."""
    return sure_to_suit_sweeps(chain, matrix.shape[0]) or fills_in(matrix)


def triangles_of(chain: Chain, matrix: sparse.csr_matrix, one_minus_gamma: float) -> Triangles:
    """The triangles of such a matrix."""
    return Triangles([matrix], one_minus_gamma, _queue_stride(chain, matrix.shape[0]))


def policy_triangles(chain: Chain, policy: np.ndarray | None, one_minus_gamma: float) -> Triangles:
    """The triangles of a policy on a whole chain. `policy` is as `system_blocks` takes it."""
    blocks = system_blocks(chain, policy, max(one_minus_gamma, LEAST_ONE_MINUS_GAMMA))
    return Triangles(blocks, one_minus_gamma, _queue_stride(chain, chain.size))


def _queue_stride(chain: Chain, states: int) -> int:
    return chain.shape[1] if chain.layout.queues == 1 and states % chain.shape[1] == 0 else 0


def equations_of(chain: Chain, matrix: sparse.csr_matrix, one_minus_gamma: float) -> Equations:
    """The quicker kind of equations for such a matrix, given as `FactoredEquations` takes it."""
    if suits_sweeps(chain, matrix):
        return SweptEquations(triangles_of(chain, matrix, one_minus_gamma))
    return FactoredEquations(matrix, one_minus_gamma)


def policy_equations(chain: Chain, policy: np.ndarray, one_minus_gamma: float | None = None) -> Equations:
    """The equations of a policy on a whole chain, by default at the line's own discount."""
    one_minus_gamma = chain.line.one_minus_gamma if one_minus_gamma is None else one_minus_gamma
    if sure_to_suit_sweeps(chain, chain.size):
        return SweptEquations(policy_triangles(chain, policy, one_minus_gamma))
    matrix = system_matrix(chain, policy, max(one_minus_gamma, LEAST_ONE_MINUS_GAMMA))
    return equations_of(chain, matrix, one_minus_gamma)


def _refined(
    residual_of: Callable[[Values], tuple[np.ndarray, float]],
    correction_for: Callable[[np.ndarray, float], Values],
    values: Values,
    reduction: float,
) -> Values:
    """Correct `values` until rounding stops it, or until the residual is cut by `reduction`.

    `residual_of` gives what each equation misses by, and the most that any does as a multiple of its
    rounding error. `correction_for` takes a residual, and the factor by which to cut it.
    """
    residual, excess = residual_of(values)
    enough = max(1.0, reduction * excess)
    for _ in range(_MOST_REFINEMENTS):
        if excess <= enough:
            break
        change = correction_for(residual, 0.3 * enough / excess)
        tried = Values(values.gain + change.gain, values.relative + change.relative)
        tried_residual, tried_excess = residual_of(tried)
        stalled = not tried_excess < 0.7 * excess
        if tried_excess < excess:
            values, residual, excess = tried, tried_residual, tried_excess
        if stalled:
            break
    return Values(values.gain, values.relative, _largest(residual), excess <= _SETTLED * enough)


def _zeros(rewards: np.ndarray) -> Values:
    return Values(0.0, np.zeros(len(rewards)))


def _largest(numbers: np.ndarray) -> float:
    return float(np.maximum(numbers.max(), -numbers.min()))


def _rounding(size: Any, rewards: np.ndarray) -> Any:
    """The rounding error of an equation whose values are of this size."""
    return 4 * EPSILON * (size + _largest(rewards)) + 1e-300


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
