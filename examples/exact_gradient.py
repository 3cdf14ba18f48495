"""Train a network on the exact policy gradient. That uses the model, so it is not a benchmark entry."""

import gymnasium
import torch

from flowline_baselines import evaluate, observations

env = gymnasium.make("flowline_gym:Flowline-v0", line="one-failure")
seen = torch.as_tensor(observations(env))
actor = torch.nn.Sequential(torch.nn.Linear(seen.shape[1], 1), torch.nn.Sigmoid())
optimizer = torch.optim.Adam(actor.parameters(), lr=0.2, maximize=True)
for _ in range(100):
    score = evaluate(actor, env)
    optimizer.zero_grad()
    (actor(seen)[:, 0] @ torch.tensor(score.gradient, dtype=torch.float32)).backward()
    optimizer.step()
print(score.gap, score.levels)
