"""`simulator-ppo` and `simulator-dqn`, which train under wrappers; and the stock agents, which use none."""
