"""Train and score a TorchRL actor.

TorchRL's env wrappers are not Gymnasium's. So pass the Gymnasium env to `evaluate`, and apply any
transforms in the function.
"""

import gymnasium
import torch
from tensordict import TensorDict
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, QValueActor
from torchrl.objectives import DQNLoss

from flowline_baselines import evaluate

env = gymnasium.make("flowline_gym:Flowline-v0")
wrapped = GymWrapper(env, categorical_action_encoding=True)
actor = QValueActor(MLP(env.observation_space.shape[0], 2, num_cells=[32]), spec=wrapped.action_spec)
loss = DQNLoss(actor, action_space="categorical", delay_value=False)
loss.make_value_estimator(gamma=env.unwrapped.gamma)
loss(wrapped.rollout(100))["loss"].backward()
torch.optim.Adam(loss.parameters()).step()

print(
    evaluate(
        lambda seen: actor(TensorDict(observation=torch.as_tensor(seen), batch_size=len(seen)))["action"], env
    ).gap
)
