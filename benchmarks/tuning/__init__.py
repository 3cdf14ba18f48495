"""Tuning the Stable-Baselines3 agents with Optuna: `make tune`. The JSON files here are its record."""
