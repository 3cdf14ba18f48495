"""Agents that return a fixed rule, and so train at once."""

import os

import numpy as np

from flowline_agents import Agent
from flowline_baselines import ThresholdPolicy


def fixed(name="fixed", fails=(), **options):
    """An agent that "learns" the static level 3 + seed."""

    def train(trial):
        print("a chatty agent")
        if trial.seed in fails:
            os._exit(3) if trial.seed % 2 else int("not a number")
        trial.record(np.zeros(len(ThresholdPolicy(trial.line, 0).table)), trial.steps // 2)
        return ThresholdPolicy(trial.line, 3 + trial.seed)

    return Agent(name, train, **options)
