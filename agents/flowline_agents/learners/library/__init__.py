"""Stable-Baselines3 as it is shipped, with the tuned settings as data."""
