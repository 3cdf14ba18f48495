"""Agents, trials, and the folder that stores a run."""

from flowline_gym.moved import moved_names

__getattr__ = moved_names(__name__)
