"""The settings that our own learners share. Amounts of reward are in units of the line's profit."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, JsonValue, StrictBool, model_validator

from flowline_agents.learning.settings import Builder, Settings, Share, refuse_own_arguments
from flowline_gym.errors import require_extra
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, NonNegative, Positive

_ONLY_FOR = {
    "ppo": ("entropy", "gae_lambda"),
    "dqn": ("both_actions", "dueling", "error_clip", "return_steps"),
}


class Aids(Settings):
    """The wrappers of flowline_gym.wrappers that any of our learners may train under."""

    even_sampling: StrictBool = False
    random_starts: StrictBool = False
    idle_penalty: NonNegative = 0.0  # FinishJobs
    reward_centre: NonNegative = 0.0  # as a share of the profit at full capacity


class NetworkSettings(Aids):
    """SB3's PPO or DQN under our training loop. With every default, it is `stock-ppo` or `stock-dqn`."""

    family: ClassVar[str] = "stock"

    algorithm: Literal["ppo", "dqn"]
    hidden_frames: Count = 1  # observations stacked, wherever `information` hides something
    layers: tuple[Count, ...] | None = None  # ReLU units
    units_per_input: Positive | None = None  # widens each layer to this, for one frame's inputs
    optimizer: Literal["adam", "soap"] = "adam"
    learning_rate: Positive | None = None
    decay_power: NonNegative = 0.0  # the learning rate is multiplied by (share of training left) ** this
    averaged_share: Share = 0.0  # the final weights are the mean over this last part of training
    entropy: tuple[NonNegative, NonNegative] | None = None  # first and last, changing linearly
    gae_lambda: tuple[Share, Share] | None = None  # likewise
    sb3: dict[str, JsonValue] = {}  # noqa: RUF012 (further arguments for the SB3 class; pydantic copies it)

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        fields: dict[str, Any] = dict(self)
        for name in _ONLY_FOR["dqn" if self.algorithm == "ppo" else "ppo"]:
            if fields.get(name):
                raise ValueError(f"{name} has no effect on {self.algorithm}; remove it")
        if self.hidden_frames > 1 and (self.observation != "features" or fields.get("both_actions")):
            raise ValueError('hidden_frames needs observation = "features", and no both_actions')
        if fields.get("exogenous_test") and (self.random_starts or self.num_envs < 4):
            raise ValueError("exogenous_test needs 4 or more num_envs and no random_starts; set it to 0")
        if self.units_per_input and not self.layers:
            raise ValueError("units_per_input needs layers; give them")
        if self.decay_power and not self.learning_rate:
            raise ValueError("decay_power needs a learning_rate; give one")
        scheduled = {"ent_coef": self.entropy, "gae_lambda": self.gae_lambda}
        refuse_own_arguments(self.sb3, [name for name, ends in scheduled.items() if ends])
        return self

    @property
    def frames(self) -> int:
        """How many observations the agent sees at once."""
        return 1 if self.information == "full" else self.hidden_frames

    @property
    def has_memory(self) -> bool:
        return self.frames > 1

    def check_installed(self) -> None:
        require_extra("agents", "stable_baselines3")
        require_extra("agents", "torch")

    def check_arguments(self) -> None:
        from flowline_agents.learning.sb3_tools import check_arguments, library_class

        check_arguments(library_class("stable_baselines3", self.algorithm.upper()), self.sb3)

    def builder(self, line: BaseLine) -> Builder:
        from flowline_agents.learning.shared.builder import NetworkBuilder

        return NetworkBuilder(self, line)


class RelativeSettings(NetworkSettings):
    """A network that learns relative values, and so needs no discount on a line that has none."""

    family: ClassVar[str] = "plain"

    reward_spread: Positive  # rewards are scaled to this standard deviation
    error_clip: Positive | None = None  # where DQN's advantages' loss turns linear, in mean absolute errors
    exogenous_test: Annotated[NonNegative, Field(lt=1)] = 0.0  # the share of steps spent on that test

    @property
    def test_steps(self) -> int:
        """How many steps each copy spends on finding the exogenous part of the observation."""
        return int(self.exogenous_test * self.steps / self.num_envs)

    def default_gamma(self, line: BaseLine) -> float:
        return line.gamma
