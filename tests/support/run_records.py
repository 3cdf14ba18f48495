"""Doing one run in this process, and reading its record."""

import json

import numpy as np

from flowline_agents import Agent
from flowline_agents.execution.job import Job, execute
from flowline_baselines import ThresholdPolicy
from flowline_gym import load_line

SETTINGS = {
    "algorithm": "custom",
    "steps": 10,
    "checkpoints": 20,
    "observation": "state",
    "information": "full",
}


def files_of(function):
    return execute(Job("a", load_line(), Agent("mine", function), SETTINGS, 0), lambda share: None)


def record_of(action):
    """run.json, for an agent that does something and then returns a fixed rule."""
    return json.loads(files_of(lambda trial: (action(trial), ThresholdPolicy(trial.line, 3))[1])["run.json"])


def stepped(env, steps=1, seed=0):
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(np.ones(env.num_envs, dtype=int) if hasattr(env, "num_envs") else 1)
    return env
