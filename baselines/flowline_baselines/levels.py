"""Between release levels and policy tables.

A level is a number of station 2's phases: a job starts while the work downstream, n·s − v, is below it.
"""

from collections.abc import Sequence

import numpy as np

from flowline_gym.chain import Chain

Levels = tuple[int | None, ...]  # by condition j; None where station 1 is down


def starts(chain: Chain, by_state: np.ndarray) -> np.ndarray:
    """The entries of a per-state array for states with no job at station 1, shape (work, conditions)."""
    return by_state.reshape(chain.shape)[:, 0]


def table_from_levels(chain: Chain, levels: Sequence[int | None] | np.ndarray) -> np.ndarray:
    """The policy, as booleans by state, that starts jobs below `levels` and always finishes them."""
    table = np.ones(chain.shape, dtype=bool)
    table[:, 0] = np.arange(chain.shape[0])[:, None] < np.array([level or 0 for level in levels])
    return table.ravel()


def read_levels(chain: Chain, runs: np.ndarray) -> Levels:
    """For each condition, the least work at which no job starts, given where a policy `runs` by state."""
    possible = starts(chain, chain.controllable)
    first_stop = np.argmin(starts(chain, runs) & possible, axis=0)  # the top row is always blocked
    return tuple(int(level) if up else None for level, up in zip(first_stop, possible[0], strict=True))


def top_level(chain: Chain) -> int:
    """The level that releases whenever the buffer allows."""
    return chain.shape[0] - chain.line.station2.phases
