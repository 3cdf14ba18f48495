"""LU factors of a Markov chain's I − γP, one communicating class after another.

Above the highest level at which a policy releases work, the line can only drain. Those states fall into
many small classes, so the matrix is block triangular and most of it needs no real factorisation.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

Solver = Callable[[np.ndarray], np.ndarray]

_SMALL_CLASS = 64  # runs of classes up to this size are solved together, in their natural order,
_RUN_STATES = 2500  # at least this many states at a time
_DIRECT_STATES = 3000  # a matrix up to this size is always worth factorising;
_DIRECT_WIDTH = 700  # so is a larger one with no wider band than this,
_LATTICE_ENTRIES = 6  # or a sixth of it, if rows with more entries than this show a many-sided lattice
_SAMPLE_STATES = 10_000  # if a lattice's first states are already too wide, the rest need no look


def communicating_classes(matrix: sparse.csr_matrix) -> np.ndarray:
    """Each state's strongly connected component."""
    return csgraph.connected_components(matrix, connection="strong")[1]


def by_entry(matrix: sparse.csr_matrix, by_row: np.ndarray) -> np.ndarray:
    """Repeat a value for each row, so that there is one for each stored entry."""
    return np.repeat(by_row, np.diff(matrix.indptr))


def positions_in(order: np.ndarray, matrix: sparse.csr_matrix) -> np.ndarray:
    """Each state's number in a new order, as an index of the matrix's own type."""
    position = np.empty(len(order), dtype=matrix.indices.dtype)
    position[order] = np.arange(len(order))
    return position


def renumbered_rows(matrix: sparse.csr_matrix, states: np.ndarray, position: np.ndarray) -> sparse.csr_matrix:
    """Some states' rows, with each column moved to its new `position`."""
    rows = matrix[states]
    rows.indices, rows.has_sorted_indices = (
        position.take(rows.indices).astype(rows.indptr.dtype, copy=False),
        False,
    )
    return rows


def fills_in(matrix: sparse.csr_matrix) -> bool:
    """Whether a matrix's LU factors would be so dense that an iterative solver is faster."""
    size = matrix.shape[0]
    if size <= _DIRECT_STATES:
        return False
    if matrix.nnz > _LATTICE_ENTRIES * size:
        first = [matrix[:_SAMPLE_STATES, :_SAMPLE_STATES]] if size > 2 * _SAMPLE_STATES else []
        return any(_bandwidth(part) > _DIRECT_WIDTH / 6 for part in (*first, matrix))
    classes = communicating_classes(matrix)
    largest = np.flatnonzero(classes == np.bincount(classes).argmax())
    return len(largest) > _DIRECT_STATES and _bandwidth(matrix[largest][:, largest]) > _DIRECT_WIDTH


def factorise_by_classes(matrix: sparse.csr_matrix) -> Solver:
    """A function that solves matrix @ x = rhs, for a nonsingular I − γP."""
    if matrix.shape[0] <= _DIRECT_STATES:
        return factorise(matrix, "COLAMD")
    classes = communicating_classes(matrix)
    if (classes[matrix.indices] > by_entry(matrix, classes)).any():
        return factorise(matrix, "COLAMD")  # SciPy numbers successors first, but does not promise to
    order = np.argsort(classes, kind="stable")
    position = positions_in(order, matrix)
    rows = renumbered_rows(matrix, order, position)

    sizes = np.bincount(classes)
    ends = np.cumsum(sizes)
    large = sizes > _SMALL_CLASS
    last_of_run = large | np.append(large[1:], True) | (np.diff(ends // _run_length(matrix), prepend=0) > 0)
    runs, previous = [], None
    for (start, stop), alone in zip(pairwise([0, *ends[last_of_run]]), large[last_of_run], strict=True):
        band = rows[start:stop]
        block = band[:, start:stop]
        if previous is None or not _identical(block, previous):  # one level of a long queue is like the next
            previous, solver = block.copy(), factorise(block, "COLAMD" if alone else "NATURAL")
        runs.append((slice(start, stop), band, solver))

    def solve(rhs: np.ndarray) -> np.ndarray:
        x, rhs = np.zeros(rhs.shape), rhs[order]
        for states, band, solver in runs:
            x[states] = solver(rhs[states] - band @ x)
        return x[position]

    return solve


def factorise(matrix: sparse.csr_matrix, ordering: str, *, transposed: bool = False) -> Solver:
    """Plain LU, with one of SuperLU's orderings; if `transposed`, it solves x @ matrix = rhs."""
    # The transpose is already in SuperLU's layout, and is diagonally dominant by columns: no pivoting.
    factors = linalg.splu(matrix.T, permc_spec=ordering, diag_pivot_thresh=0, relax=1, panel_size=1)
    return partial(factors.solve, trans="N" if transposed else "T")


def _run_length(matrix: sparse.csr_matrix) -> int:
    """A whole number of a long queue's levels, so that one run is like the next and shares its factors."""
    last = matrix.indptr[-_RUN_STATES - 1 :]
    lowest = np.minimum.reduceat(matrix.indices[last[0] :], last[:-1] - last[0])
    level = max(int((np.arange(matrix.shape[0])[-_RUN_STATES:] - lowest).max()), 1)  # the longest move down
    return level * -(-max(_RUN_STATES, matrix.shape[0] // 100) // level)


def _identical(a: sparse.csr_matrix, b: sparse.csr_matrix) -> bool:
    return all(np.array_equal(getattr(a, part), getattr(b, part)) for part in ("indptr", "indices", "data"))


def _bandwidth(matrix: sparse.csr_matrix) -> int:
    """The half-width of the band that a breadth-first order gives: a guide to the fill of the factors."""
    position = np.argsort(csgraph.reverse_cuthill_mckee(matrix))
    return int(np.abs(position[matrix.indices] - by_entry(matrix, position)).max())
