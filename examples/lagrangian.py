"""Train PPO to meet a throughput target, under a Lagrange multiplier.

Use few copies of the env. If each takes only a few thousand steps, its stock of work lags behind the
policy, and the multiplier can swing widely.
"""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from flowline_agents import FlowlineVecEnv
from flowline_baselines import evaluate
from flowline_gym import FlowlineVectorEnv
from flowline_gym.wrappers import LagrangianRewards

envs = LagrangianRewards(FlowlineVectorEnv(64, "three-failures-target", reward="shaped"))
scaled = VecNormalize(FlowlineVecEnv(envs), norm_obs=False)
model = PPO("MlpPolicy", scaled, gamma=0.99, n_steps=16, batch_size=1024, n_epochs=2).learn(8192)
print(envs.multiplier, evaluate(model, deterministic=False).shortfall)
