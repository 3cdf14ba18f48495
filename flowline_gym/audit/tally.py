"""A tally: how often each state met each action, as a flat array with the actions of each state together."""

from typing import Any

import numpy as np


def by_pair(states: Any, taken: Any, actions: int) -> list[tuple[Any, Any]]:
    """Places in a tally, each with the share of a step to add. A rate counts towards actions 0 and 1."""
    if isinstance(taken, float) or (isinstance(taken, np.ndarray) and taken.dtype.kind == "f"):
        return [(actions * states, 1 - taken), (actions * states + 1, taken)]
    return [(actions * states + taken, 1.0)]


def add_steps(tally: np.ndarray, states: Any, taken: Any, actions: int) -> None:
    """Add one step, or an array of them."""
    for pairs, shares in by_pair(states, taken, actions):
        if isinstance(pairs, int):
            tally[pairs] += shares
        else:
            np.add.at(tally, pairs, shares)
