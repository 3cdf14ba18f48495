"""Doing runs, here or on a cluster, and storing them."""

from flowline_gym.moved import moved_names

__getattr__ = moved_names(__name__)
