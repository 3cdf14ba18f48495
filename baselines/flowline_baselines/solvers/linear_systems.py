"""Solving the sparse linear systems of a Markov chain, one communicating class after another.

Above the highest level at which a policy releases work, the line can only drain. Those states fall into
many small classes, so the matrix is block triangular and most of it needs no real factorisation.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

Solver = Callable[[np.ndarray], np.ndarray]

_SMALL_CLASS = 64  # runs of classes up to this size are solved together, in their natural order,
_RUN_STATES = 50_000  # this many states at a time
_DIRECT_STATES = 3000  # a class up to this size is always factorised;
_DIRECT_WIDTH = 700  # so is a larger one with no wider band than this,
_LATTICE_ENTRIES = 6  # or a quarter of it, if rows with more entries than this show a many-sided lattice


class ConvergenceError(RuntimeError):
    """A solver ran out of iterations, or failed, before it reached its tolerance."""


def communicating_classes(matrix: sparse.csr_matrix) -> np.ndarray:
    """Each state's strongly connected component."""
    return csgraph.connected_components(matrix, connection="strong")[1]


def solve_by_classes(matrix: sparse.csr_matrix, rhs: np.ndarray) -> np.ndarray:
    """Solve matrix @ x = rhs, for a nonsingular I − γP and `rhs` of shape (states, columns)."""
    if matrix.shape[0] <= _DIRECT_STATES:
        return block_solver(matrix)(rhs)
    classes = communicating_classes(matrix)
    if (classes[matrix.indices] > np.repeat(classes, np.diff(matrix.indptr))).any():
        return block_solver(matrix)(rhs)  # SciPy numbers successors first, but does not promise to
    order = np.argsort(classes, kind="stable")
    position = np.empty(len(order), dtype=matrix.indices.dtype)
    position[order] = np.arange(len(order))
    rows = matrix[order]
    rows = sparse.csr_matrix((rows.data, position[rows.indices], rows.indptr), shape=matrix.shape)

    sizes = np.bincount(classes)
    ends = np.cumsum(sizes)
    large = sizes > _SMALL_CLASS
    last_of_run = large | np.append(large[1:], True) | (np.diff(ends // _RUN_STATES, prepend=0) > 0)
    x, rhs = np.zeros(rhs.shape), rhs[order]
    previous = None
    for (start, stop), alone in zip(pairwise([0, *ends[last_of_run]]), large[last_of_run], strict=True):
        band = rows[start:stop]
        block = band[:, start:stop]
        if previous is None or not _identical(block, previous):  # one level of a long queue is like the next
            previous, solver = block.copy(), block_solver(block) if alone else _factorise(block, "NATURAL")
        x[start:stop] = solver(rhs[start:stop] - band @ x)
    return x[position]


def block_solver(matrix: sparse.csr_matrix, *, ones_first: bool = False) -> Solver:
    """A solver for one system: LU, or BiCGSTAB where many machines would make the factors dense.

    With `ones_first`, the first column of the matrix is replaced by ones.
    """
    size = matrix.shape[0]
    widest = _DIRECT_WIDTH / (4 if matrix.nnz > _LATTICE_ENTRIES * size else 1)
    wide = size > _DIRECT_STATES and _bandwidth(matrix) > widest
    if ones_first:
        matrix = sparse.hstack([sparse.csr_matrix(np.ones((size, 1))), matrix[:, 1:]], format="csr")

    @cache
    def direct() -> Solver:
        return linalg.splu(matrix.tocsc()).solve if ones_first else _factorise(matrix, "COLAMD")

    def iterative(rhs: np.ndarray) -> np.ndarray:
        solutions = [each for column in rhs.T if (each := _iterated(matrix, column)) is not None]
        return np.column_stack(solutions) if len(solutions) == rhs.shape[1] else direct()(rhs)

    return iterative if wide else direct()


def _factorise(matrix: sparse.csr_matrix, ordering: str) -> Solver:
    # The transpose is already in SuperLU's layout, and is diagonally dominant by columns: no pivoting.
    factors = linalg.splu(matrix.T, permc_spec=ordering, diag_pivot_thresh=0, relax=1, panel_size=1)
    return partial(factors.solve, trans="T")


def _identical(a: sparse.csr_matrix, b: sparse.csr_matrix) -> bool:
    return all(np.array_equal(getattr(a, part), getattr(b, part)) for part in ("indptr", "indices", "data"))


def _bandwidth(matrix: sparse.csr_matrix) -> int:
    """The half-width of the band that a breadth-first order gives: a guide to the fill of the factors."""
    position = np.argsort(csgraph.reverse_cuthill_mckee(matrix))
    return int(np.abs(position[matrix.indices] - np.repeat(position, np.diff(matrix.indptr))).max())


def _iterated(matrix: sparse.csr_matrix, rhs: np.ndarray) -> np.ndarray | None:
    """BiCGSTAB, restarted on the true residual until that is at rounding level. None if it stalls."""
    scaled = sparse.diags(1 / matrix.diagonal()) @ matrix
    rhs = rhs / matrix.diagonal()
    x = np.zeros_like(rhs)
    for _ in range(8):
        residual = rhs - scaled @ x
        error = np.abs(residual).max()
        if error <= 1e-14 * np.abs(x).max():
            return x
        x += error * linalg.bicgstab(scaled, residual / error, rtol=1e-7, maxiter=2000)[0]
    return None
