"""A policy's true values on a small line, by dense algebra."""

import numpy as np

from flowline_baselines import to_mdp
from support import changed, make

LINE = changed(max_jobs=5)
MDP = to_mdp(LINE)


def true_q(table, rewards=MDP.R, gamma=MDP.gamma, moves=MDP.P):
    """By dense algebra."""
    mixed = (1 - table)[:, None] * moves[0].toarray() + table[:, None] * moves[1].toarray()
    values = np.linalg.solve(
        np.eye(len(table)) - gamma * mixed, (1 - table) * rewards[:, 0] + table * rewards[:, 1]
    )
    return rewards + gamma * np.column_stack([each @ values for each in moves])


def true_v(table, **options):
    q = true_q(table, **options)
    return (1 - table) * q[:, 0] + table * q[:, 1]


def index_env(**options):
    return make(LINE, observation="index", **options)
