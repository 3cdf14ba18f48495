"""A tally: how often each state met each action, as an array of shape (states, 2)."""

from typing import Any

import numpy as np


def add_steps(tally: np.ndarray, rows: np.ndarray, rates: np.ndarray, weights: Any = 1.0) -> None:
    """Add a step to each of `rows`. A rate between 0 and 1 counts towards both actions, in proportion."""
    flat = tally.reshape(-1)
    if rates.dtype.kind == "f":
        np.add.at(flat, 2 * rows, (1 - rates) * weights)
        np.add.at(flat, 2 * rows + 1, rates * weights)
    else:
        np.add.at(flat, 2 * rows + rates, weights)
