"""Wrappers that give action masks of their own."""

import gymnasium
import numpy as np

from flowline_baselines import (
    to_mdp,
)
from support import DISPATCHING


class ByMethod(gymnasium.Wrapper):
    def __init__(self, env, masks):
        super().__init__(env)
        self.masks = masks

    def action_masks(self):
        return self.masks[self.unwrapped.state_number]


MDP = to_mdp(DISPATCHING)
LIKING = np.random.default_rng(0).random(MDP.R.shape) + np.array(
    [each.release for each in DISPATCHING.actions]
)
CAPPED = MDP.action_masks & ((MDP.states[:, :-1].sum(axis=1) < 2)[:, None] | (LIKING < 1))
