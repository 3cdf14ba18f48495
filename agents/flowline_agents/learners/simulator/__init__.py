"""`simulator-ppo` and `simulator-dqn`, which train under aids; and the stock agents, which use none."""
