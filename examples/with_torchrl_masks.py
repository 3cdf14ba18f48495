"""Train a TorchRL actor with action masks, and score it as it samples."""

import gymnasium
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor

from flowline_baselines import evaluate
from flowline_gym.wrappers import MaskInObservation

env = MaskInObservation(gymnasium.make("flowline_gym:Flowline-v0", line="two-layers-dispatch"))
features = env.observation_space["observation"]

layers = MLP(features.shape[0], int(env.action_space.n), num_cells=[32])
heads = TensorDictModule(
    lambda seen, allowed: (layers(seen), allowed.bool()), ["observation", "action_mask"], ["logits", "mask"]
)
actor = ProbabilisticActor(
    heads,
    in_keys=["logits", "mask"],
    distribution_class=MaskedCategorical,
    default_interaction_type="random",
    return_log_prob=True,
)
steps = GymWrapper(env, categorical_action_encoding=True).rollout(200, actor)
(-steps["action_log_prob"].mean() * steps["next", "reward"].sum()).backward()  # one step of REINFORCE
torch.optim.Adam(layers.parameters()).step()

torchrl_score = evaluate(lambda seen: actor.get_dist(TensorDict(seen)).probs, env)
print(torchrl_score.gap)
