"""Typed records of a run, an agent and a line, their statistics, and the published results."""

from flowline_gym.moved import moved_names

__getattr__ = moved_names(__name__)
