"""The settings of `lagrangian-ppo`. The tuned values are in the library learner's tuned.toml."""

from typing import Any, ClassVar, Literal, Self

from pydantic import JsonValue, model_validator

from flowline_agents.learners.library.settings import tuned
from flowline_agents.learners.settings import Settings, Share, refuse_reserved_arguments
from flowline_gym.envs.observations import Observation
from flowline_gym.errors import InputError, require_count
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, NonNegative, Positive


class LagrangianSettings(Settings):
    """PPO's settings, and those of the wrapper that adjusts the multiplier."""

    learner: ClassVar[str] = "lagrangian"
    meets_targets: ClassVar[bool] = True

    algorithm: Literal["lagrangian-ppo"] = "lagrangian-ppo"
    observation: Observation = "features"
    reward: Literal["expected", "shaped"] = "expected"  # "shaped" shapes the cost
    deterministic: Literal[False] = False  # the policy that it constrains is the one that samples
    max_gamma: Share  # the discount, as the line has none
    layers: tuple[Count, ...]
    activation: Literal["relu", "tanh"]
    learning_rate: Positive  # at first; it falls linearly to 0
    multiplier_rate: NonNegative  # the wrapper's `learning_rate`
    damping: NonNegative
    window: Count = 20_000
    sb3: dict[str, JsonValue]  # further arguments for PPO

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_reserved_arguments(self.sb3)
        require_count("sb3.n_steps", self.sb3.get("n_steps"))
        if (least := max(self.rollout, 2)) > self.steps:
            raise ValueError(
                f"steps: one rollout takes {least:,}; raise steps, or lower num_envs or sb3.n_steps"
            )
        return self

    @property
    def rollout(self) -> int:
        """The steps of all copies between two rounds of updates."""
        length: Any = self.sb3["n_steps"]
        return self.num_envs * length

    def default_gamma(self, line: BaseLine) -> float:
        return self.max_gamma

    def for_budget(self, steps: int) -> dict[str, Any]:
        return tuned(self.algorithm, steps)

    @property
    def sb3_class(self) -> tuple[str, str]:
        return "stable_baselines3", "PPO"

    @property
    def overruled_fields(self) -> dict[str, str]:
        return {} if self.gamma is None else {"max_gamma": "gamma"}

    def check_can_train(self, line: BaseLine, name: str) -> None:
        if not line.min_throughput:
            raise InputError(
                f"algo: {name} needs a cost, which only a line with min_throughput has; use sb3-ppo"
            )


LAGRANGIAN_RECIPES = {
    "lagrangian-ppo": LagrangianSettings(
        steps=1_000_000, reward="shaped", **tuned("lagrangian-ppo", 1_000_000)
    )
}
