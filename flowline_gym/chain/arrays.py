"""Helpers for tables with a row for each state."""

import numpy as np

_BLOCK_STATES = 16_384


def read_only(array: np.ndarray) -> np.ndarray:
    """Protect a shared table from writes."""
    array.flags.writeable = False
    return array


def in_blocks(count: int, weight: int = 1) -> list[slice]:
    """Slices that cover `count` rows in blocks small enough for the cache, if a row holds `weight` states."""
    step = max(_BLOCK_STATES // weight, 1)
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]
