"""What every learner has: settings that identify its runs, and a builder that trains by them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, NonNegative

_FOR_DISPATCH = "sb3-ppo, sb3-dqn or sb3-maskable-ppo"

Share = Annotated[NonNegative, Field(le=1)]
Record = Callable[..., None]  # `Trial.record`: it takes a policy, its steps and its env, and returns nothing


class Builder(ABC):
    """Trains by some settings on one line."""

    def __init__(self, settings: Any, line: BaseLine) -> None:
        self.settings, self.line = settings, line

    @abstractmethod
    def train(self, seed: int, record: Record) -> Any:
        """What an `Agent`'s training function returns."""


class Settings(BaseModel):
    """How to train one agent. Each learner adds its own fields. None of their modules imports torch."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    family: ClassVar[str]  # how run.json and overrides name the learner

    algorithm: str
    steps: Count = 100_000  # transitions sampled, over all copies
    checkpoints: Count = 20  # times that the exact gap is recorded
    num_envs: Count = 1
    observation: Literal["features", "state", "index"] = "state"
    information: Literal["full", "status", "none"] = "full"
    gamma: Share | None = None  # by default, `default_gamma`

    def builder(self, line: BaseLine) -> Builder:
        """What trains by these settings."""
        raise NotImplementedError

    def for_budget(self, steps: int) -> dict[str, Any]:
        """The fields that the recipe changes with its budget."""
        return {}

    def default_gamma(self, line: BaseLine) -> float:
        """The line's own discount; or, for average profit, one that looks far enough ahead.

        No job is worth holding for longer than profit / holding_cost, and the horizon is ten times that.
        """
        if line.gamma < 1:
            return line.gamma
        longest_wait = line.max_jobs / (line.pace.machines * line.pace.processing_rate)
        if line.holding_cost:
            longest_wait = reward_unit(line) / line.holding_cost
        return line.uniformization_rate / (line.uniformization_rate + 0.1 / longest_wait)

    def training_gamma(self, line: BaseLine) -> float:
        """The discount to train with."""
        return self.default_gamma(line) if self.gamma is None else self.gamma

    @property
    def has_memory(self) -> bool:
        """Whether the policy depends on earlier observations, and so gets a Monte Carlo score."""
        return False

    def check_installed(self) -> None:
        """Refuse settings that the installed packages cannot train by."""

    def check_arguments(self) -> None:
        """Refuse a changed setting that the library would not take. This may import torch."""

    def check_line(self, line: BaseLine, name: str) -> None:
        """Refuse a line that the agent of this name cannot train on."""
        if self.family not in ("library", "stock") or self.algorithm == "q-learning":
            line.refuse_dispatch(f"algo: {name}, which is built on two actions,", f"use {_FOR_DISPATCH}")


def reward_unit(line: BaseLine) -> float:
    """The profit, or the cost of holding a job while it is processed if that is more."""
    return max(line.profit, line.holding_cost / line.pace.processing_rate) or 1.0


def refuse_own_arguments(given: Mapping[str, Any], scheduled: Collection[str] = ()) -> None:
    """Refuse an entry of `sb3` that a builder sets itself."""
    own = {"policy", "env", "gamma", "seed", "learning_rate", "policy_kwargs", *scheduled}
    if taken := given.keys() & own:
        raise ValueError(f"sb3.{min(taken)} is set from the recipe's own fields; remove it")
