"""An iterative solver for I − γP where LU factors would be dense: on routes, and with many machines.

In a chain's own order of states, every move of a job but a release lies below the diagonal, as does every
repair. So one Gauss–Seidel sweep in each direction is a good preconditioner, and BiCGSTAB does the rest.
The result is only a correction, which callers refine in double precision. The sweeps themselves can
therefore run in single precision, which halves the memory that each one reads.
"""

from typing import Any

import numpy as np
from pyamg.relaxation.relaxation import gauss_seidel
from scipy import sparse

from flowline_baselines.solvers.bicgstab import bicgstab
from flowline_baselines.solvers.triangles import Triangles

_LEAST_PIVOT = 1e-9  # added to each, so that a state which is never left can be swept
# By precision: the most that one solve can cut a residual by, and the iterations that it may take.
_REACH: dict[Any, tuple[float, int]] = {np.float32: (3e-5, 150), np.float64: (1e-9, 600)}


class Sweeps:
    """Solves (A + `shift` · 1 e₀ᵀ) x = b, or the transposed system, where A is the matrix of `triangles`.

    A is singular or nearly so, as it takes a constant vector to (1 − γ) times itself. The added term moves
    that one eigenvalue, and changes x only by a constant.
    """

    def __init__(
        self, triangles: Triangles, precision: type = np.float32, *, transposed: bool = False
    ) -> None:
        self.precision, self._triangles, self._transposed = precision, triangles, transposed
        self._entries: np.ndarray = triangles.entries.astype(precision)
        self._lower, self._upper = triangles.matrices(self._entries)
        self.follow(slice(0))

    def follow(self, places: np.ndarray | slice) -> None:
        """Take in new values at some places of the triangles' entries. Not for the transposed system."""
        triangles = self._triangles
        self._entries[places] = triangles.entries[places]
        pivots = _pivots(triangles)
        self._pivots: np.ndarray = pivots.astype(self.precision)
        self._remainder = (triangles.diagonal - 2 * pivots).astype(self.precision)
        for diagonal_places in triangles.diagonal_places:
            self._entries[diagonal_places] = self._pivots
        # The shift that puts the moved eigenvalue among the others, which are near 1 once preconditioned.
        swept_ones = self._forward(np.ones_like(self._pivots))
        self.shift = 1 / float(self._backward(self._pivots * swept_ones).mean(dtype=float))
        self._swept_shift = swept_ones * self.precision(self.shift)
        if self._transposed:
            self._lower, self._upper = self._upper.T.tocsr(), self._lower.T.tocsr()
            self._swept_shift = self._forward(
                np.eye(1, len(pivots), dtype=self.precision)[0] * self.precision(self.shift)
            )

    def solve(self, rhs: np.ndarray, reduction: float) -> np.ndarray:
        """An x whose preconditioned residual is about `reduction` times that of 0. The caller checks it."""
        least_reduction, most_iterations = _REACH[self.precision]
        size = np.abs(rhs).max() or 1.0
        with np.errstate(all="ignore"):
            swept = self._forward((rhs / size).astype(self.precision))
            found = bicgstab(self._preconditioned, swept, max(reduction, least_reduction), most_iterations)
            return np.multiply(self._backward(self._pivots * found), size, dtype=float)

    def _preconditioned(self, vector: np.ndarray) -> np.ndarray:
        """(D + L)⁻¹ A (D + U)⁻¹ D, times a vector, where D has the pivots and L and U the triangles.

        A is (D + L) + (D + U) + a diagonal remainder. So the two sweeps suffice, and no product with A is
        needed (Eisenstat, 1981).
        """
        scaled = self._pivots * vector
        x = self._backward(scaled)
        scaled += self._remainder * x
        product = self._forward(scaled)
        product += x
        product += np.multiply(self._swept_shift, x.sum() if self._transposed else x[0], out=x)
        return product

    def _forward(self, rhs: np.ndarray) -> np.ndarray:
        return _solve_triangle(self._lower, rhs, "forward")

    def _backward(self, rhs: np.ndarray) -> np.ndarray:
        return _solve_triangle(self._upper, rhs, "backward")


def _solve_triangle(triangle: sparse.csr_matrix, rhs: np.ndarray, direction: str) -> np.ndarray:
    """On a triangular matrix, one Gauss–Seidel sweep is exact, and never reads its starting point."""
    x = np.empty_like(rhs)
    gauss_seidel(triangle, x, rhs, sweep=direction)
    return x


def _pivots(triangles: Triangles) -> np.ndarray:
    """The diagonal; on a line with one queue, less what makes the two sweeps solve that queue exactly."""
    pivots, stride = triangles.diagonal + _LEAST_PIVOT, triangles.queue_stride
    if stride:
        round_trips = (triangles.lower.diagonal(-stride) * triangles.upper.diagonal(stride)).reshape(
            -1, stride
        )
        by_position = pivots.reshape(-1, stride)
        for position, round_trip in enumerate(round_trips):
            by_position[position + 1] -= round_trip / by_position[position]
    return pivots
