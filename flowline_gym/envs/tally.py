"""A tally: how often each state met each action, as an array of shape (states, actions)."""

from typing import Any

import numpy as np


def by_pair(states: np.ndarray, taken: np.ndarray, actions: int) -> list[tuple[np.ndarray, Any]]:
    """Places in a flat tally, each with the share of a step to add. A rate counts towards actions 0 and 1."""
    if taken.dtype.kind == "f":
        return [(actions * states, 1 - taken), (actions * states + 1, taken)]
    return [(actions * states + taken, 1.0)]


def add_steps(tally: np.ndarray, states: np.ndarray, taken: np.ndarray) -> None:
    """Add a step to each of `states`."""
    for pairs, shares in by_pair(states, taken, tally.shape[1]):
        np.add.at(tally.reshape(-1), pairs, shares)
