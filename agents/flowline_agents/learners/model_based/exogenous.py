"""Finding the part of the observation that no action changes (after Dietterich et al., arXiv:1806.01584).

If part of the observation moves in the same way whatever the agent does, any function of that part can be
taken from the reward: every policy's value changes alike. On a line it takes out the output that failures
cost in any case, which is much of the noise in the returns. Both the part and the function come from data.
"""

import numpy as np
from gymnasium.vector import VectorEnv

_STANDARD_ERRORS = 4  # two groups' means that are further apart than this differ


def exogenous_columns(env: VectorEnv, steps: int, seed: int | None) -> np.ndarray:
    """The observation's columns that no action affects, by an experiment of `steps` steps after a reset.

    Half the copies always idle, and half always run. A column passes if it varies among the idle ones and
    has the same mean in both groups. One that is too rare to show this fails, which is the safe mistake.
    """
    actions = np.arange(env.num_envs) % 2
    totals = env.reset(seed=seed)[0].astype(float)
    for _ in range(steps):
        totals += env.step(actions)[0]
    idle, run = totals[actions == 0], totals[actions == 1]
    varies = np.ptp(idle, axis=0) > 0
    error = np.sqrt(idle.var(axis=0) / len(idle) + run.var(axis=0) / len(run))
    alike = np.abs(idle.mean(axis=0) - run.mean(axis=0)) < _STANDARD_ERRORS * error
    return np.flatnonzero(varies & alike)
