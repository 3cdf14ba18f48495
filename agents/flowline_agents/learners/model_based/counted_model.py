"""A model of the env from the counts of its steps, which shares them wherever the data allow.

Two kinds of sharing take out most of the noise. The exogenous part of the observation moves in the same way
whatever the rest is, so its moves are counted over all the rest. And an outcome that is about as frequent
under both actions is counted over both.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowline_agents.learners.model_based.experience import Experience

_STANDARD_ERRORS = 4  # two frequencies that are further apart than this differ


class CountedModel(NamedTuple):
    """Arrays by situation and action. What was never tried has no moves and no reward."""

    moves: sparse.csr_matrix  # the chance of each next situation, with a row for 2 × situation + action
    rewards: np.ndarray  # less their mean for each exogenous part, which changes every policy's value alike
    tries: np.ndarray
    parts: np.ndarray  # by situation, the number of its exogenous part


def counted_model(experience: Experience) -> CountedModel:
    """The model of all steps so far."""
    counts = experience.counts()[0].tocoo()
    patterns, parts = _exogenous_parts(experience)
    jumped = parts[counts.row // 2] != parts[counts.col]
    groups = parts * experience.frames + experience.ages  # in which the exogenous part moves alike
    jumps = _jumps(experience, counts, patterns, parts, groups)

    size = jumps.shape[0]  # jumps may lead to situations that were never met
    rows, by_jumps = np.arange(2 * size), jumps[np.repeat(np.arange(size), 2)]
    quiet = (counts.data[~jumped], (counts.row[~jumped], counts.col[~jumped]))
    others = _shared_between_actions(sparse.csr_matrix(quiet, (2 * size, size)), experience.hashes)
    moves = by_jumps + sparse.diags(1 - _row_sums(by_jumps)) @ others
    moves += sparse.csr_matrix((1 - _row_sums(moves), (rows, rows // 2)), shape=moves.shape)

    every, paid = experience.counts()
    tries, parts = _row_sums(every), np.pad(parts, (0, size - len(parts))).repeat(2)
    usual = np.bincount(parts, paid) / np.bincount(parts, tries).clip(min=1)
    rewards = (paid / tries.clip(min=1) - usual[parts]) * (tries > 0)
    return CountedModel(sparse.csr_matrix(moves), rewards.reshape(-1, 2), tries.reshape(-1, 2), parts[::2])


def _row_sums(matrix: sparse.csr_matrix) -> np.ndarray:
    return matrix @ np.ones(matrix.shape[1])


def _exogenous_parts(experience: Experience) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values of the exogenous columns, and which one each situation has."""
    held = experience.observations.reshape(len(experience.ages), -1)[:, experience.columns]
    keys = (held * np.random.default_rng(0).random(held.shape[1])).sum(axis=1)
    _, first, parts = np.unique(keys, return_index=True, return_inverse=True)
    return held[first], parts


def _jumps(
    experience: Experience,
    counts: sparse.coo_matrix,
    patterns: np.ndarray,
    parts: np.ndarray,
    groups: np.ndarray,
) -> sparse.csr_matrix:
    """The chances of the exogenous part's changes, between situations. The rest stays as it is meanwhile.

    A situation may make any jump that one of its group has made, whether or not that was seen from there.
    """
    chances = np.zeros((len(patterns) * experience.frames, len(patterns)))
    np.add.at(chances, (groups[counts.row // 2], parts[counts.col]), counts.data)
    chances /= chances.sum(axis=1, keepdims=True).clip(min=1)
    chances[groups, parts] = 0
    met = np.unique(counts.row // 2)
    which, onto = np.nonzero(chances[groups[met]])
    sources = met[which]
    landed = experience.observations[sources]
    if len(landed):
        landed[:, experience.columns] = patterns[onto]
    targets = experience.number(landed, np.zeros(len(landed), dtype=np.intp))
    size = len(experience.ages)
    return sparse.csr_matrix((chances[groups[sources], onto], (sources, targets)), shape=(size, size))


def _shared_between_actions(counts: sparse.csr_matrix, hashes: np.ndarray) -> sparse.csr_matrix:
    """The chance of each outcome but staying put, from both actions' counts where those agree.

    That is judged for each kind of change to the observation, over all the situations in which it was seen.
    """
    idle, run = counts[0::2], counts[1::2]
    outcomes = (idle + run).tocoo()
    moved = outcomes.row != outcomes.col
    rows, reached = outcomes.row[moved], outcomes.col[moved]
    if not len(rows):
        return sparse.csr_matrix(counts.shape)
    seen = np.column_stack([np.asarray(each[rows, reached]).ravel() for each in (idle, run)])
    tries = _row_sums(counts).reshape(-1, 2)[rows]
    times, run_share = seen.sum(axis=1), tries[:, 1] / tries.sum(axis=1)

    kinds = np.unique(hashes[reached] - hashes[rows], return_inverse=True)[1]
    excess = np.bincount(kinds, seen[:, 1] - times * run_share)
    variance = np.bincount(kinds, times * run_share * (1 - run_share))
    under_both = (np.bincount(kinds, seen[:, 0]) > 0) & (np.bincount(kinds, seen[:, 1]) > 0)
    agree = under_both & (excess**2 <= _STANDARD_ERRORS**2 * variance)
    chances = np.where(agree[kinds, None], (times / tries.sum(axis=1))[:, None], seen / tries.clip(min=1))
    places = (2 * rows[:, None] + np.arange(2)).ravel(), reached.repeat(2)
    return sparse.csr_matrix((chances.ravel(), places), shape=counts.shape)
