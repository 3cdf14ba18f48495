"""Between release levels and policy tables.

A job starts while the chain's load is below the level: the work downstream on two stations, in station 2's
phases, and the jobs in the line on a route.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowline_gym.chain import Chain

Levels = tuple[int | None, ...]  # by condition j; None where the first station is down


def starts(chain: Chain, by_state: np.ndarray) -> np.ndarray:
    """The entries of a per-state array for states in which a job could start, with a column for each j."""
    return by_state.reshape(chain.shape)[~chain.layout.mid_job[: chain.shape[0]]]


def can_release(chain: Chain) -> np.ndarray:
    """The conditions in which the first station has a working machine."""
    return chain.conditions.up[:, chain.layout.first_station] > 0


def table_from_levels(
    chain: Chain, levels: Sequence[int | None] | np.ndarray, measure: np.ndarray | None = None
) -> np.ndarray:
    """The policy, as booleans by state, that starts jobs below `levels` and always finishes them.

    `measure` gives, by position, what the levels are compared with in place of the load.
    """
    watched = (chain.layout.load if measure is None else measure)[: chain.shape[0]]
    below = watched[:, None] < np.array([level or 0 for level in levels])
    return below.ravel() | chain.mid_job


def read_levels(chain: Chain, runs: np.ndarray) -> Levels:
    """For each condition, the least load at which a policy that `runs` by state declines to start a job."""
    declines = starts(chain, chain.controllable & ~runs)
    first = np.where(declines, starts(chain, chain.load), top_level(chain)).min(axis=0)
    return tuple(int(level) if up else None for level, up in zip(first, can_release(chain), strict=True))


def reached_levels(chain: Chain, runs: np.ndarray, reached: np.ndarray) -> Levels:
    """`read_levels`, from only the states that are `reached`. A condition with none of them has no level.

    Where the policy never declines, its level is the least that starts every job that it starts.
    """
    choosing, load = starts(chain, chain.controllable & reached), starts(chain, chain.load)
    declines = choosing & ~starts(chain, runs)
    first_declined = np.where(declines, load, top_level(chain)).min(axis=0)
    above_last_start = np.where(choosing, load + 1, 0).max(axis=0)
    levels = np.where(declines.any(axis=0), first_declined, above_last_start)
    return tuple(int(level) if choosing[:, j].any() else None for j, level in enumerate(levels))


def top_level(chain: Chain) -> int:
    """The level that releases whenever the buffer allows."""
    return int(chain.load[-1]) + 1 - chain.layout.job_load


class Departures(NamedTuple):
    """By condition j, whether a policy does more than its level says. Each array has shape (conditions,)."""

    releases_above: np.ndarray  # it may start a job at or above the level
    idles_below: np.ndarray  # it may decline to start one below the level
    pauses: np.ndarray  # it may leave a job waiting that it has started


def departures_from_levels(
    chain: Chain, table: np.ndarray, levels: Levels, counted: np.ndarray
) -> Departures:
    """Where a policy table differs from the threshold policy with these levels, in the `counted` states."""
    releases, by_levels = chain.releasing(table), table_from_levels(chain, levels)
    idles = chain.controllable & (releases < 1 - 1e-9)
    by_state = (~by_levels & (releases > 0), by_levels & idles & ~chain.mid_job, chain.mid_job & idles)
    return Departures(*((each & counted).reshape(chain.shape).any(axis=0) for each in by_state))
