"""Train and score Tianshou's DQN."""

import gymnasium
from tianshou.algorithm.modelfree.dqn import DQN, DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, ReplayBuffer
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from flowline_baselines import evaluate

env = gymnasium.make("flowline_gym:Flowline-v0")
network = Net(state_shape=env.observation_space.shape, action_shape=2, hidden_sizes=[32])
policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.3)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(), gamma=env.unwrapped.gamma)
collector = Collector(dqn, env, ReplayBuffer(1000), exploration_noise=True)
budget = {"max_epochs": 1, "epoch_num_steps": 100, "collection_step_num_env_steps": 50}
dqn.run_training(OffPolicyTrainerParams(training_collector=collector, **budget))

print(evaluate(lambda seen: policy(Batch(obs=seen, info={})).act, env).gap)
