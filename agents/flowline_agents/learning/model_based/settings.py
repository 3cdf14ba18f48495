"""The model-based agents' settings. docs/agents.md says how they learn."""

import math
from typing import Any, Self

from pydantic import model_validator

from flowline_agents.learning.settings import Builder
from flowline_agents.learning.shared.settings import RelativeSettings
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, Positive


class ModelSettings(RelativeSettings):
    """Training goes in rounds: a rollout, new targets from the counted model, and some minibatches."""

    doubt: Positive  # a target trusts the model by half at this many visits
    rounds: Count = 50
    updates: Count = 16  # minibatches in a round

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.random_starts or self.gae_lambda:
            raise ValueError("doubt cannot go with random_starts or gae_lambda; remove one")
        return self

    @property
    def rollout_steps(self) -> int:
        """How many steps each copy takes in a round."""
        given: Any = self.sb3.get("n_steps" if self.algorithm == "ppo" else "train_freq")
        return given or max((self.steps // self.num_envs - self.test_steps) // self.rounds, 1)

    def for_budget(self, steps: int) -> dict[str, Any]:
        return _for_budget(steps)

    def builder(self, line: BaseLine) -> Builder:
        from flowline_agents.learning.model_based.builder import ModelBuilder

        return ModelBuilder(self, line)


def _for_budget(steps: int) -> dict[str, Any]:
    decades = math.log10(min(max(steps, 1e5), 1e7)) - 5  # 0, 1 and 2 at the ladder's budgets
    return {
        "num_envs": min(max(steps // 1600, 4), 2048),  # each copy must run long enough to leave its start
        "exogenous_test": round(0.1 / 2**decades, 3),
        "updates": round(16 * 1.5**decades),
    }


_BOTH: dict[str, Any] = {
    "steps": 10_000_000,
    "observation": "features",
    **_for_budget(10_000_000),
    "reward_spread": 0.02,
    "hidden_frames": 8,  # a stop that fills fewer may still be a jam, which leaves a local optimum
    "doubt": 1,
    "layers": (32, 32),
    "optimizer": "soap",
    "decay_power": 1,
    "averaged_share": 0.1,
}
MODEL_PPO = ModelSettings(
    algorithm="ppo",
    learning_rate=7e-3,
    entropy=(1.0, 0.3),  # beside advantages near 1, this keeps the actor from saturating
    sb3={
        "batch_size": 256,
        "n_epochs": 1,
        "clip_range": 0.5,
        "max_grad_norm": 100,
        "normalize_advantage": False,
    },
    **_BOTH,
)
MODEL_DQN = ModelSettings(
    algorithm="dqn",
    error_clip=6,
    learning_rate=4e-3,
    sb3={
        "buffer_size": 100_000,
        "batch_size": 256,
        "learning_starts": 0,
        "target_update_interval": 10_000,
        "exploration_fraction": 0.05,
        "exploration_final_eps": 0.25,
    },
    **_BOTH,
)
