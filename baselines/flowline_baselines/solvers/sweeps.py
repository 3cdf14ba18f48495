"""An iterative solver for chains whose LU factors would be dense: many machines, or many queues.

Every event but a failure or a release takes the line to a lower layer, or keeps it within a simple queue. One
Gauss–Seidel sweep up through the layers therefore accounts for all of those, and BiCGSTAB for the rest.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from flowline_baselines.solvers.factorisation import Solver, by_entry, factorise, reordered

_MOST_ITERATIONS = 400


class Sweeps:
    """Solves matrix @ x + `shift` × x[0] = rhs. The added term takes out the slow, constant mode."""

    def __init__(self, matrix: sparse.csr_matrix, layers: np.ndarray) -> None:
        self._order = np.argsort(layers, kind="stable")
        rows, self._position = reordered(matrix, self._order)
        layers = layers[self._order]
        edges = [0, *(np.flatnonzero(np.diff(layers)) + 1).tolist(), len(layers)]
        inside = layers[rows.indices] == by_entry(rows, layers)
        within, between = _entries(rows, inside), _entries(rows, ~inside)
        self._layers = [
            (slice(start, stop), _rows(between, start, stop), _block_solver(within, start, stop))
            for start, stop in pairwise(edges)
        ]
        swept_ones = self._sweep(np.zeros(len(layers)), np.ones(len(layers)))
        self.shift = 1 / float(swept_ones.mean())
        self._swept_shift = swept_ones * self.shift

    def _sweep(self, x: np.ndarray, rhs: np.ndarray | None = None) -> np.ndarray:
        for states, between, solver in self._layers:
            x[states] = solver(-(between @ x) if rhs is None else rhs[states] - between @ x)
        return x

    def sweep(self, rhs: np.ndarray) -> np.ndarray:
        """One sweep from 0: a rough solution of matrix @ x = rhs."""
        return self._sweep(np.zeros(len(rhs)), rhs[self._order])[self._position]

    def _apply(self, x: np.ndarray) -> np.ndarray:
        change = self._sweep(x.copy())
        np.subtract(x, change, out=change)
        change += x[self._position[0]] * self._swept_shift
        return change

    def solve(self, rhs: np.ndarray, reduction: float) -> np.ndarray:
        """An x whose swept residual is about `reduction` times that of 0. The caller checks it."""
        swept = self._sweep(np.zeros(len(rhs)), rhs[self._order])
        scale = np.abs(swept).max() or 1.0  # SciPy's tests for a breakdown are absolute
        operator = linalg.LinearOperator((len(rhs), len(rhs)), self._apply, dtype=float)
        with np.errstate(all="ignore"):
            x, _ = linalg.bicgstab(operator, swept / scale, rtol=reduction, maxiter=_MOST_ITERATIONS)
        return scale * x[self._position]


def _entries(matrix: sparse.csr_matrix, kept: np.ndarray) -> sparse.csr_matrix:
    chosen = sparse.csr_matrix(
        (matrix.data * kept, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape
    )
    chosen.eliminate_zeros()
    return chosen


def _rows(
    matrix: sparse.csr_matrix, start: int, stop: int, first_column: int | None = None
) -> sparse.csr_matrix:
    """A run of rows; with `first_column`, as a square block that starts there."""
    entries = slice(matrix.indptr[start], matrix.indptr[stop])
    columns = matrix.indices[entries] - (first_column or 0)
    shape = (stop - start, matrix.shape[1] if first_column is None else stop - start)
    return sparse.csr_matrix(
        (matrix.data[entries], columns, matrix.indptr[start : stop + 1] - entries.start), shape=shape
    )


def _block_solver(within: sparse.csr_matrix, start: int, stop: int) -> Solver:
    block = _rows(within, start, stop, first_column=start)
    if block.nnz > stop - start:
        return factorise(block, "NATURAL")
    inverse_diagonal = 1 / block.data
    return lambda rhs: rhs * inverse_diagonal
