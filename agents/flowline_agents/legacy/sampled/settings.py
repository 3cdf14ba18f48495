"""The sampled learner's settings. They need their full budgets."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, JsonValue, StrictBool, model_validator

from flowline_agents.learners.settings import Settings, Share, check_network_fields, require_two_actions
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, NonNegative, Positive


class SampledSettings(Settings):
    """Targets are single sampled steps, less a running fit of the reward on the exogenous part.

    Each field but `return_steps` means what it does for the model-based or the simulator learner.
    """

    learner: ClassVar[str] = "sampled"

    algorithm: Literal["ppo", "dqn"]
    return_steps: tuple[Count, Count] | None = None  # DQN's n-step returns: first, and from halfway on
    reward_spread: Positive
    exogenous_test: Annotated[NonNegative, Field(lt=1)] = 0.0
    error_clip: Positive | None = None
    even_sampling: StrictBool = False
    random_starts: StrictBool = False
    idle_penalty: NonNegative = 0.0
    reward_centre: NonNegative = 0.0
    hidden_frames: Count = 1
    layers: tuple[Count, ...] | None = None
    units_per_input: Positive | None = None
    optimizer: Literal["adam", "soap"] = "adam"
    learning_rate: Positive | None = None
    decay_power: NonNegative = 0.0
    averaged_share: Share = 0.0
    entropy: tuple[NonNegative, NonNegative] | None = None
    gae_lambda: tuple[Share, Share] | None = None
    sb3: dict[str, JsonValue] = {}  # noqa: RUF012 (pydantic copies it)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_network_fields(self)
        return self

    @property
    def test_steps(self) -> int:
        """How many steps each copy spends on finding the exogenous part of the observation."""
        return int(self.exogenous_test * self.steps / self.num_envs)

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

    def default_gamma(self, line: BaseLine) -> float:
        return line.gamma

    def check_can_train(self, line: BaseLine, name: str) -> None:
        require_two_actions(line, name)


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
