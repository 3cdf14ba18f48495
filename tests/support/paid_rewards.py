"""The rewards that an env pays, read from the env itself."""

import numpy as np

from flowline_baselines import to_mdp
from support import make_vec


def paid(line, key=None, **options):
    """What the env pays in each state for each action; or with `key`, what its info holds."""
    states, count = to_mdp(line).states, len(line.actions)
    envs = make_vec(len(states), line, **options)
    columns = []
    for action in range(count):
        envs.reset(seed=0, options={"state": states})
        _, rewards, *_, info = envs.step(np.full(len(states), action))
        columns.append(info[key] if key else rewards)
    return np.column_stack(columns)
