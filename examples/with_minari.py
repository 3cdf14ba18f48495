"""Record your own data set with Minari's collector, on a long-run line."""

import gymnasium
from minari import DataCollector

env = DataCollector(
    gymnasium.make("flowline_gym:Flowline-v0", line="three-failures-average", max_episode_steps=200)
)
env.reset(seed=0)
for _ in range(3):
    for _ in range(200):
        env.step(1)
    # By default, the collector seeds every reset, and a reset with a seed empties the line.
    env.reset(options={"minari_autoseed": False})
about = {"algorithm_name": "always release", "description": "three episodes that go on from each other"}
dataset = env.create_dataset("flowline/always-v0", **about)
print(dataset.total_steps)
