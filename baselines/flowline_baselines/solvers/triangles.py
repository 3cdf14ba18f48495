"""A policy's I − γP, stored as its two triangles, in which another policy overwrites only what it changes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowline_baselines.solvers.factorisation import by_entry
from flowline_gym.chain import Chain


class _Part(NamedTuple):
    """Some rows of one triangle. The entries keep their order within each row."""

    entries: np.ndarray
    columns: np.ndarray
    on_diagonal: np.ndarray
    row_lengths: np.ndarray


def _part(block: sparse.csr_matrix, rows: np.ndarray, kept: np.ndarray) -> _Part:
    places = np.flatnonzero(kept)
    columns = block.indices.take(places)
    return _Part(
        block.data.take(places),
        columns,
        columns == rows.take(places),
        np.diff(np.searchsorted(places, block.indptr)),
    )


class Triangles:
    """The entries below and above the diagonal, as two CSR matrices that share one array of `entries`.

    Each triangle also keeps a place for the diagonal, which holds 0 here and a pivot in `Sweeps`.

    Attributes:
        diagonal: 1 − γ plus each row's chance of moving, times γ. Shape (states,).
        queue_stride: on a line with one queue, the states in each position of the jobs; otherwise 0.
    """

    def __init__(
        self, blocks: Iterable[sparse.csr_matrix], one_minus_gamma: float, queue_stride: int = 0
    ) -> None:
        """`blocks` are the matrix's rows in order, in pieces. They must store every diagonal entry."""
        self.one_minus_gamma, self.queue_stride = one_minus_gamma, queue_stride
        lower_parts, upper_parts, size = [], [], 0
        for block in blocks:
            rows = by_entry(block, np.arange(size, size + block.shape[0], dtype=block.indices.dtype))
            lower_parts.append(_part(block, rows, block.indices <= rows))
            upper_parts.append(_part(block, rows, block.indices >= rows))
            size += block.shape[0]
        # The last entry is spare. It stands for any move that does not exist.
        self.entries = np.concatenate([*(part.entries for part in lower_parts + upper_parts), [0.0]])
        self._patterns, self.diagonal_places, first = [], [], 0
        for parts in (lower_parts, upper_parts):
            columns = np.concatenate([part.columns for part in parts])
            starts = (
                np.concatenate([[0], *(part.row_lengths for part in parts)]).cumsum().astype(columns.dtype)
            )
            self._patterns.append((slice(first, first + len(columns)), columns, starts))
            self.diagonal_places.append(
                first + np.flatnonzero(np.concatenate([part.on_diagonal for part in parts]))
            )
            self.entries[self.diagonal_places[-1]] = 0
            first += len(columns)
        self.lower, self.upper = self.matrices(self.entries)
        self.diagonal = one_minus_gamma - self.lower @ np.ones(size) - self.upper @ np.ones(size)

    def matrices(self, entries: np.ndarray) -> list[sparse.csr_matrix]:
        """The lower and the upper triangle, as views of an array that is laid out as `entries` is."""
        triangles = []
        for places, columns, starts in self._patterns:
            triangle = sparse.csr_matrix((len(starts) - 1,) * 2, dtype=entries.dtype)
            triangle.data, triangle.indices, triangle.indptr = entries[places], columns, starts  # no copies
            triangles.append(triangle)
        return triangles

    def overwrite(self, rows: np.ndarray | slice, places: np.ndarray, values: np.ndarray) -> None:
        """Give new values to some entries of some rows. Both arrays have shape (rows, entries)."""
        self.diagonal[rows] += (self.entries[places] - values).sum(axis=1)
        self.entries[places] = values
        self.entries[-1] = 0

    def times(self, x: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """The whole matrix, or its transpose, times a vector."""
        product = self.diagonal * x
        for triangle in (self.lower, self.upper):
            product += (triangle.T if transposed else triangle) @ x
        return product

    def whole(self, least_one_minus_gamma: float) -> sparse.csr_matrix:
        """The matrix in one piece, with 1 − γ raised to at least this much."""
        diagonal = self.diagonal + max(least_one_minus_gamma - self.one_minus_gamma, 0)
        return sparse.csr_matrix(self.lower + self.upper + sparse.diags(diagonal))

    def controlled_places(self, chain: Chain) -> np.ndarray:
        """Where `entries` has each controlled event, shape (states, controlled events).

        This holds for the triangles of a `system_matrix` in which every such event has some effort. Each of
        its rows has the diagonal, and then the events that can happen, in the chain's order.
        """
        places = np.full((chain.size, chain.choices.width), len(self.entries) - 1, dtype=chain.targets.dtype)
        states = np.arange(chain.size, dtype=places.dtype)
        for side, diagonal_places in zip((np.less, np.greater), self.diagonal_places, strict=True):
            last = diagonal_places.astype(places.dtype)
            for event in range(chain.choices.width):
                is_here = side(chain.targets[:, event], states) & (chain.probabilities[:, event] > 0)
                last += is_here
                np.copyto(places[:, event], last, where=is_here)
        return places
