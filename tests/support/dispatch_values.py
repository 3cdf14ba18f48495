"""Values on a line with dispatching, by dense algebra on its exported matrices."""

import numpy as np

from flowline_baselines import (
    to_mdp,
)
from support import DISPATCHING

MDP = to_mdp(DISPATCHING)
MOVES, SIZE = np.array([each.toarray() for each in MDP.P]), len(MDP.R)


def values(table, rewards=MDP.R):
    return np.linalg.solve(
        np.eye(SIZE) - MDP.gamma * np.einsum("sa,ast->st", table, MOVES), (table * rewards).sum(axis=1)
    )


def action_values(table):
    return MDP.R + MDP.gamma * (MOVES @ values(table)).T
