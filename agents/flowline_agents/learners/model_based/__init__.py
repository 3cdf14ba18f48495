"""`model-ppo` and `model-dqn`: networks fitted to a model that is counted from their own steps."""
