"""The sampled learner's settings. They need their full budgets."""

from typing import Any

from flowline_agents.learning.settings import Builder
from flowline_agents.learning.shared.settings import RelativeSettings
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count


class SampledSettings(RelativeSettings):
    """Targets are single sampled steps, less a running fit of the reward on the exogenous part."""

    return_steps: tuple[Count, Count] | None = None  # DQN's n-step returns: first, and from halfway on

    def builder(self, line: BaseLine) -> Builder:
        from flowline_agents.learning.sampled.builder import SampledBuilder

        return SampledBuilder(self, line)


_BOTH: dict[str, Any] = {
    "observation": "features",
    "reward_spread": 0.02,
    "hidden_frames": 8,
    "optimizer": "soap",
    "decay_power": 1,
    "exogenous_test": 0.02,
    "averaged_share": 0.6,
}
SAMPLED = {
    "ppo": SampledSettings(
        algorithm="ppo",
        steps=24_000_000,
        num_envs=2048,
        layers=(16, 16),
        units_per_input=0.44,
        learning_rate=7e-3,
        entropy=(0.04, 0.004),
        gae_lambda=(0.9, 0.0),
        sb3={"n_steps": 8, "batch_size": 4096, "n_epochs": 1, "max_grad_norm": 100},
        **_BOTH,
    ),
    "dqn": SampledSettings(
        algorithm="dqn",
        steps=9_000_000,
        num_envs=1024,
        layers=(32, 32),
        return_steps=(8, 1),
        error_clip=6,
        learning_rate=1.5e-3,
        sb3={
            "buffer_size": 1_000_000,
            "batch_size": 2048,
            "learning_starts": 0,
            "train_freq": 1,
            "target_update_interval": 1024,
            "exploration_fraction": 0.05,
            "exploration_final_eps": 0.5,
        },
        **_BOTH,
    ),
}
