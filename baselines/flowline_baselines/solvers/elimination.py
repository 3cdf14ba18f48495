"""Long-run averages by subtraction-free elimination (Grassmann, Taksar and Heyman).

Under some policies the line passes between two sets of states once in 1e300 steps. LU loses such a rate in
its subtractions. Here each state in turn is cut out of the chain by adding probabilities only, so every rate
keeps its relative precision. The states farthest from the end go first, which keeps the pivots large.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.sparse import csgraph

from flowline_baselines.solvers.errors import ConvergenceError

_MOST_ENTRIES = 2e8
_MOST_WORK = 3e10


class _Band:
    """Moves between states as a band matrix, in order of their distance from the `ends`."""

    def __init__(self, moves: sparse.csr_matrix, ends: np.ndarray) -> None:
        distance = csgraph.dijkstra(moves.T, indices=ends, unweighted=True, min_only=True)
        self.order = np.argsort(distance, kind="stable")
        entries = moves[self.order][:, self.order].tocoo()
        size = len(self.order)
        self.width = width = int(np.abs(entries.row - entries.col).max(initial=1))
        if size * width * 2 > _MOST_ENTRIES or size * width**2 > _MOST_WORK:
            raise ConvergenceError(
                "precision runs out: under this policy the line takes too long to settle, and has too many "
                "states to treat that exactly; lower max_jobs, or give the line a discount_rate"
            )
        stored = np.zeros(size * (2 * width + 1))
        # Entry (i, k) of this view is stored at i × (2·width + 1) + width + (k − i).
        self.square = as_strided(stored[width:], (size, size), (2 * width * stored.itemsize, stored.itemsize))
        self.square[entries.row, entries.col] = entries.data

    def eliminate(self, exits: np.ndarray, last: int) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Cut out states from the farthest down to `last`. `exits` is each one's chance to leave the band.

        Yields a state, the nearer states around it, and their chances of moving to it over its pivot.
        """
        for state in range(len(self.order) - 1, last - 1, -1):
            near = slice(max(state - self.width, 0), state)
            onward = self.square[state, near]
            self.square[state, state] = pivot = onward.sum() + exits[state]
            shares = self.square[near, state] / pivot
            self.square[near, near] += np.outer(shares, onward)
            exits[near] += shares * exits[state]
            yield state, near, shares


def stationary_means(moves: sparse.csr_matrix, rewards: np.ndarray) -> np.ndarray:
    """The long-run mean of each column of `rewards`, given the chances of `moves` within one closed class."""
    band = _Band(moves, np.array([0]))
    # Each state stands for itself and the excursions that it starts; their lengths may overflow, so use logs.
    means, log_steps = rewards[band.order].astype(float), np.zeros(len(rewards))
    for state, near, shares in band.eliminate(np.zeros(len(rewards)), last=1):
        with np.errstate(divide="ignore"):
            added = np.log(shares) + log_steps[state]
        total = np.logaddexp(log_steps[near], added)
        kept, gained = np.exp(log_steps[near] - total), np.exp(added - total)
        means[near] = kept[:, None] * means[near] + gained[:, None] * means[state]
        log_steps[near] = total
    return means[0]


def stationary_shares(moves: sparse.csr_matrix) -> np.ndarray:
    """The long-run share of each state, given the chances of `moves` within one closed class."""
    band = _Band(moves, np.array([0]))
    logs = np.zeros(len(band.order))
    for state, near, shares in reversed(list(band.eliminate(np.zeros(len(logs)), last=1))):
        with np.errstate(divide="ignore"):
            logs[state] = np.logaddexp.reduce(logs[near] + np.log(shares))
    found = np.exp(logs - logs.max())
    return (found / found.sum())[np.argsort(band.order)]


def absorbed_means(moves: sparse.csr_matrix, exits: np.ndarray, payments: np.ndarray) -> np.ndarray:
    """The mean payment on leaving a set of transient states, from each of them.

    `exits` is the chance of leaving in one step, and `payments` that chance times the amount, in columns.
    """
    band = _Band(moves, np.flatnonzero(exits > 0))
    means = payments[band.order].astype(float)
    for state, near, shares in band.eliminate(exits[band.order], last=0):
        means[near] += np.outer(shares, means[state])
    for state in range(len(means)):
        near = slice(max(state - band.width, 0), state)
        means[state] = (means[state] + band.square[state, near] @ means[near]) / band.square[state, state]
    return means[np.argsort(band.order)]
