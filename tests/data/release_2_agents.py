"""Agents whose runs release dfddb52 stored in this folder."""

from dataclasses import dataclass
from functools import partial

from gymnasium.wrappers import FrameStackObservation

from flowline_agents import Agent


@dataclass
class Trainer:
    level: int

    def __call__(self, trial):
        return lambda seen: seen[:, 2] < self.level


def stacked(level, trial):
    return lambda frames: frames[:, 0, 2] < level, FrameStackObservation(trial.make_env(), 2)


an_object = Agent("an-object", Trainer(3), observation="state")
with_memory = Agent("with-memory", partial(stacked, 3), observation="state")
