"""The model-based agents' settings."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, JsonValue, StrictBool, model_validator

from flowline_agents.learners.settings import Settings, Share, check_network_fields, require_two_actions
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, NonNegative, Positive


class ModelSettings(Settings):
    """Training goes in rounds: a rollout, new targets from the counted model, and some minibatches."""

    learner: ClassVar[str] = "model-based"

    algorithm: Literal["ppo", "dqn"]

    # The model.
    exogenous_test: Annotated[NonNegative, Field(lt=1)] = 0.0  # the share of steps spent on that test
    doubt: Positive  # a target trusts the model by half at this many visits
    reward_spread: Positive  # rewards are scaled to this standard deviation

    # The network.
    hidden_frames: Count = 1  # observations stacked, wherever `information` hides something
    layers: tuple[Count, ...] | None = None  # ReLU units; by default, SB3's own network
    units_per_input: Positive | None = None  # widens each layer to this many for each input of one frame

    # The updates.
    rounds: Count = 50
    updates: Count = 16  # minibatches in a round
    optimizer: Literal["adam", "soap"] = "adam"
    learning_rate: Positive | None = None
    decay_power: NonNegative = 0.0  # the learning rate is multiplied by (share of training left) ** this
    averaged_share: Share = 0.0  # the final weights are the mean over this last part of training
    entropy: tuple[NonNegative, NonNegative] | None = None  # PPO's first and last coefficient
    error_clip: Positive | None = None  # where DQN's Huber loss turns linear, in mean absolute errors
    sb3: dict[str, JsonValue] = {}  # noqa: RUF012 (further arguments for the SB3 class; pydantic copies it)

    # Training wrappers, as the simulator agents have them. The built-in recipes use none.
    even_sampling: StrictBool = False
    idle_penalty: NonNegative = 0.0
    reward_centre: NonNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_network_fields(self)
        return self

    @property
    def test_steps(self) -> int:
        """How many steps each copy spends on finding the exogenous part of the observation."""
        return int(self.exogenous_test * self.steps / self.num_envs)

    @property
    def _rollout_argument(self) -> str:
        return "n_steps" if self.algorithm == "ppo" else "train_freq"

    @property
    def rollout_steps(self) -> int:
        """How many steps each copy takes in a round."""
        given: Any = self.sb3.get(self._rollout_argument)
        return given or max((self.steps // self.num_envs - self.test_steps) // self.rounds, 1)

    @property
    def frames(self) -> int:
        """How many observations the agent sees at once."""
        return 1 if self.information == "full" else self.hidden_frames

    @property
    def has_memory(self) -> bool:
        return self.frames > 1

    @property
    def sb3_class(self) -> tuple[str, str]:
        return "stable_baselines3", self.algorithm.upper()

    @property
    def overruled_fields(self) -> dict[str, str]:
        return {"rounds": f"sb3.{self._rollout_argument}"} if self.sb3.get(self._rollout_argument) else {}

    def default_gamma(self, line: BaseLine) -> float:
        """Relative values need no discount on a line that has none."""
        return line.gamma

    def for_budget(self, steps: int) -> dict[str, Any]:
        return _for_budget(steps)

    def check_can_train(self, line: BaseLine, name: str) -> None:
        require_two_actions(line, name)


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
_PPO = ModelSettings(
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
_DQN = ModelSettings(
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
MODEL_RECIPES = {"model-ppo": _PPO, "model-dqn": _DQN}
