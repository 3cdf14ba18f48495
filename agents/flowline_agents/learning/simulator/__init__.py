"""Agents that use the env as a simulator: `simulator-ppo`, `simulator-dqn` and `q-learning`."""
