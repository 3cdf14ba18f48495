"""Stable-Baselines3 as it is shipped: a builder, and the tuned settings as data."""
