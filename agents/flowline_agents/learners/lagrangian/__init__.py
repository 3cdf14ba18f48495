"""Stable-Baselines3's PPO as it is shipped, under `LagrangianRewards`, for a line with a target."""
