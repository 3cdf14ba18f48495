"""Estimate a policy's value from another's data in two ways, and compare them with the exact value.

A cautious rule with many random actions records the data. The target policy is a small network that has
copied a bolder rule. The discount is heavy, since importance weights grow with the horizon. Needs d3rlpy.
"""

import d3rlpy
import minari
import numpy as np

from flowline_baselines import ThresholdPolicy, evaluate
from flowline_baselines.datasets import record_dataset
from flowline_gym import load_line

line = load_line("one-failure").updated({"discount_rate": 0.6, "max_jobs": 6})
record_dataset("flowline/log-v0", ThresholdPolicy(line, 1), line, episodes=2000, steps=30, epsilon=0.6)
dataset = minari.load_dataset("flowline/log-v0")
env, episodes = dataset.recover_environment(), list(dataset)


def for_d3rlpy(episodes):
    """No episode ends by termination. The last observation only serves as a next state."""
    parts = [
        d3rlpy.dataset.Episode(e.observations[:-1], e.actions[:, None], e.rewards[:, None], terminated=False)
        for e in episodes
    ]
    return d3rlpy.dataset.create_infinite_replay_buffer(parts)


d3rlpy.seed(0)
quiet = {"logger_adapter": d3rlpy.logging.NoopAdapterFactory(), "show_progress": False}
shown = record_dataset("flowline/bold-v0", ThresholdPolicy(line, 3), line, episodes=20)
target = d3rlpy.algos.DiscreteBCConfig().create()
target.fit(for_d3rlpy(shown), n_steps=500, n_steps_per_epoch=500, **quiet)
exact = evaluate(target, env).value

# Per-decision importance sampling is unbiased. But its weights have a long tail, so its own standard error
# is often too small.
returns = []
for episode in episodes:
    agrees = target.predict(episode.observations[:-1]) == episode.actions
    weights = np.cumprod(agrees / episode.infos["action_probability"])
    returns.append(weights * line.gamma ** np.arange(len(weights)) @ episode.rewards)
print(f"importance sampling: {np.mean(returns):.2f} ± {np.std(returns) / np.sqrt(len(returns)):.2f}")

# Fitted Q evaluation (FQE) has less variance, and a bias that no data can show. Its Huber loss discounts
# errors above 1, which would bias the values, so the rewards are scaled down.
scaler = d3rlpy.preprocessing.MultiplyRewardScaler(0.05)
settings = d3rlpy.ope.FQEConfig(gamma=line.gamma, batch_size=256, reward_scaler=scaler)
fqe = d3rlpy.ope.DiscreteFQE(algo=target, config=settings)
fqe.fit(for_d3rlpy(episodes), n_steps=3000, n_steps_per_epoch=3000, **quiet)
start = episodes[0].observations[:1]
fitted = fqe.predict_value(start, target.predict(start))[0] / 0.05

print(f"FQE: {fitted:.2f}, exact: {exact:.2f}, recorder: {dataset.storage.metadata['policy_value']:.2f}")
assert abs(fitted - exact) < 0.15 * exact
