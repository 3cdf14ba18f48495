"""Train and score d3rlpy's DQN. d3rlpy pins Gymnasium 1.0.0, which this package supports."""

import d3rlpy
import gymnasium

from flowline_baselines import evaluate

env = gymnasium.make("flowline_gym:Flowline-v0")
dqn = d3rlpy.algos.DQNConfig(gamma=env.unwrapped.gamma).create()
dqn.fit_online(env, n_steps=100, n_steps_per_epoch=100, logger_adapter=d3rlpy.logging.NoopAdapterFactory())

print(evaluate(dqn, env).gap)
