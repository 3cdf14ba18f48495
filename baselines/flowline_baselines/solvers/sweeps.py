"""An iterative solver for chains whose LU factors would be dense: many machines, or many queues.

Every event but a failure or a release takes the line to a lower layer, or keeps it within a simple queue. One
Gauss–Seidel sweep up through the layers therefore accounts for all of those, and BiCGSTAB for the rest.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from flowline_baselines.solvers.factorisation import (
    Solver,
    by_entry,
    factorise,
    positions_in,
    renumbered_rows,
)

_MOST_ITERATIONS = 400


class Changes(NamedTuple):
    """Moves added to some rows of I − γP, the same number to each. A negative weight takes a move away."""

    sources: np.ndarray
    targets: np.ndarray  # (sources, moves)
    weights: np.ndarray  # γ × the move's chance

    def times(self, x: np.ndarray) -> np.ndarray:
        """What they add to matrix @ x, in the rows `sources`."""
        return np.einsum("sm,sm->s", self.weights, x[self.sources, None] - x[self.targets])


class _Layer(NamedTuple):
    states: slice
    band: sparse.csr_matrix  # their rows
    solver: Solver  # for the square block within it


class Sweeps:
    """Solves matrix @ x + `shift` × x[0] = rhs. The added term takes out the slow, constant mode."""

    def __init__(self, matrix: sparse.csr_matrix, layers: np.ndarray) -> None:
        self._order = np.argsort(layers, kind="stable")
        self._position = positions_in(self._order, matrix)
        edges = [0, *(np.flatnonzero(np.diff(layers[self._order])) + 1).tolist(), len(layers)]
        self._scale = np.empty(len(layers))  # each equation is divided by its own diagonal entry
        self._layers = [self._layer(matrix, slice(start, stop)) for start, stop in pairwise(edges)]
        self._find_shift()

    def renew(self, matrix: sparse.csr_matrix, changed: np.ndarray) -> None:
        """Become the sweeps of a matrix that differs only in the rows `changed`. Other layers are kept."""
        starts = [layer.states.start for layer in self._layers]
        for number in np.unique(np.searchsorted(starts, self._position[changed], side="right") - 1):
            self._layers[number] = self._layer(matrix, self._layers[number].states)
        self._find_shift()

    def _find_shift(self) -> None:
        swept_ones = self._swept(self._scale.copy())
        self.shift = 1 / float(swept_ones.mean())
        self._swept_shift = swept_ones * self.shift

    def _layer(self, matrix: sparse.csr_matrix, states: slice) -> _Layer:
        band = renumbered_rows(matrix, self._order[states], self._position)
        inside = np.flatnonzero((band.indices >= states.start) & (band.indices < states.stop))
        count, starts = band.shape[0], np.searchsorted(inside, band.indptr).astype(band.indptr.dtype)
        columns = band.indices[inside] - states.start
        diagonal = inside[columns == np.repeat(np.arange(count), np.diff(starts))]
        self._scale[states] = scale = 1 / band.data[diagonal]
        band.data *= by_entry(band, scale)
        if len(inside) == count:
            return _Layer(states, band, np.asarray)
        block = sparse.csr_matrix((band.data[inside], columns, starts), shape=(count, count))
        return _Layer(states, band, factorise(block, "NATURAL"))

    def _swept(self, rhs: np.ndarray) -> np.ndarray:
        """One sweep from 0, for a `rhs` that is scaled and in the layers' order."""
        x = np.zeros(len(rhs))
        for states, band, solver in self._layers:
            x[states] = solver(rhs[states] - band @ x)
        return x

    def sweep(self, rhs: np.ndarray) -> np.ndarray:
        """One sweep from 0: a rough solution of matrix @ x = rhs."""
        return self._swept(rhs[self._order] * self._scale)[self._position]

    def solve(self, rhs: np.ndarray, reduction: float, changes: Changes | None = None) -> np.ndarray:
        """An x whose swept residual is about `reduction` times that of 0. The caller checks it.

        With `changes`, it is for the matrix with those added. The sweeps still serve, if they are few.
        """
        if changes:
            sources, targets = self._position[changes.sources], self._position[changes.targets]
            changes = Changes(sources, targets, changes.weights * self._scale[sources, None])
        swept = self._swept(rhs[self._order] * self._scale)
        size = np.abs(swept).max() or 1.0  # SciPy's tests for a breakdown are absolute
        operator = linalg.LinearOperator((len(rhs), len(rhs)), partial(self._apply, changes), dtype=float)
        with np.errstate(all="ignore"):
            x, _ = linalg.bicgstab(operator, swept / size, rtol=reduction, maxiter=_MOST_ITERATIONS)
        return size * x[self._position]

    def _apply(self, changes: Changes | None, x: np.ndarray) -> np.ndarray:
        """What one sweep with no right-hand side takes off x, and the added term."""
        left, taken = x.copy(), np.zeros(len(x)) if changes else np.empty(len(x))
        if changes:
            taken[changes.sources] = changes.times(x)
        for states, band, solver in self._layers:
            step = band @ left
            if changes:
                step += taken[states]
            taken[states] = step = solver(step)
            left[states] -= step
        # Not SciPy's daxpy: its BLAS has threads of its own, which fight NumPy's and double the time.
        taken += np.multiply(self._swept_shift, x[self._position[0]], out=left)
        return taken
