"""The adapter, the callback and the helpers for Stable-Baselines3. They also serve users' own agents."""

from flowline_gym.moved import moved_names

__getattr__ = moved_names(__name__)
