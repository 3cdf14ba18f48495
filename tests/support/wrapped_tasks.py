"""Measuring the task that a wrapper presents, from outside."""

import numpy as np

from flowline_baselines import solve
from support import changed, make_vec

SMALL = changed(max_jobs=5)


def measure(wrap, line, draws):
    """The rewards (states, 2) and transition frequencies (2, states, states) that the wrapped env shows."""
    states = solve(line).states
    size = len(states)
    origins = np.repeat(np.arange(size), draws)
    envs = wrap(make_vec(len(origins), line, observation="index"))
    rewards, moves = [], []
    for action in (0, 1):
        envs.reset(seed=action, options={"state": states[origins]})
        reached, reward, _, _, info = envs.step(np.full(len(origins), action))
        rewards.append(reward[::draws])
        if draws > 1:
            pairs = origins * size + info.get("final_obs", reached)
            moves.append(np.bincount(pairs, minlength=size**2).reshape(size, size) / draws)
    return np.column_stack(rewards), np.array(moves)
