"""Train Tianshou's DQN with action masks. It reads the keys "obs" and "mask", so ours are renamed."""

import gymnasium
from tianshou.algorithm.modelfree.dqn import DQN, DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, ReplayBuffer
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from flowline_baselines import evaluate
from flowline_gym.wrappers import MaskInObservation

env = MaskInObservation(gymnasium.make("flowline_gym:Flowline-v0", line="two-layers-dispatch"))
features, mask = env.observation_space["observation"], env.observation_space["action_mask"]
renamed = gymnasium.wrappers.TransformObservation(
    env,
    lambda seen: {"obs": seen["observation"], "mask": seen["action_mask"]},
    gymnasium.spaces.Dict(obs=features, mask=mask),
)

network = Net(state_shape=features.shape, action_shape=env.action_space.n, hidden_sizes=[32])
policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.3)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(), gamma=env.unwrapped.gamma)
collector = Collector(dqn, renamed, ReplayBuffer(1000), exploration_noise=True)
budget = {"max_epochs": 1, "epoch_num_steps": 200, "collection_step_num_env_steps": 50}
dqn.run_training(OffPolicyTrainerParams(training_collector=collector, **budget))

tianshou_score = evaluate(lambda seen: policy(Batch(obs=Batch(seen), info={})).act, renamed)
print(tianshou_score.gap)
