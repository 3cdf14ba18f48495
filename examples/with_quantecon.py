"""Solve a line with QuantEcon. Its plain policy iteration can cycle between tied actions, so use "mpi"."""

import numpy as np
from quantecon.markov import DiscreteDP

from flowline_baselines import solve, to_mdp

mdp = to_mdp("three-failures")
rewards, transitions, states, actions = mdp.state_action_pairs()
result = DiscreteDP(rewards, transitions, mdp.gamma, states, actions).solve("mpi", epsilon=1e-8)
assert np.allclose(result.v, solve("three-failures").V)
