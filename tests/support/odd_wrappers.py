"""Wrappers that delay or flip what passes through them, and a rule to score under them."""

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers

from flowline_baselines import ThresholdPolicy, evaluate
from support import changed, make

# A heavy discount keeps rollouts short.
LINE = changed("one-failure", discount_rate=0.5, max_jobs=5, holding_cost=2, station2__failure_rate=0.4)
BOX = spaces.Box(-np.inf, np.inf, (4,), np.float32)


def base(line=LINE, **options):
    return wrappers.TransformObservation(make(line, observation="state", **options), np.float32, BOX)


def below_two(seen):
    return seen[..., 2] < 2


BELOW_TWO = evaluate(ThresholdPolicy(LINE, 2)).value


class Flipping(gymnasium.ActionWrapper):
    def action(self, action):
        return 1 - action


class Late(gymnasium.Wrapper):
    def reset(self, **options):
        self.pending = 0
        return self.env.reset(**options)

    def step(self, action):
        action, self.pending = self.pending, action
        return self.env.step(action)
