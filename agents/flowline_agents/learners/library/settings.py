"""All that may be set on an unmodified Stable-Baselines3 algorithm. The tuned values are in tuned.toml."""

import tomllib
from importlib import resources
from typing import Any, ClassVar, Literal, Self

from pydantic import JsonValue, model_validator

from flowline_agents.learners.settings import Settings, Share, refuse_reserved_arguments
from flowline_gym.envs.observations import Observation
from flowline_gym.errors import InputError, require_count
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, Positive

# By algorithm, the package and the class.
CLASSES = {
    "ppo": ("stable_baselines3", "PPO"),
    "dqn": ("stable_baselines3", "DQN"),
    "a2c": ("stable_baselines3", "A2C"),
    "recurrent-ppo": ("sb3_contrib", "RecurrentPPO"),
    "maskable-ppo": ("sb3_contrib", "MaskablePPO"),
}
_TUNED_SHAPED = ("ppo", "dqn")  # the algorithms that are tuned for the shaped reward too


class LibrarySettings(Settings):
    """Constructor arguments, copies, and frames to stack. Rewards go through VecNormalize."""

    learner: ClassVar[str] = "library"

    algorithm: Literal["ppo", "dqn", "a2c", "recurrent-ppo", "maskable-ppo"]
    observation: Observation = "features"
    reward: Literal["expected", "shaped"] = "expected"
    max_gamma: Share = 1.0  # caps the line's own discount
    hidden_frames: Count = 1  # observations stacked, wherever `information` hides something
    layers: tuple[Count, ...]
    activation: Literal["relu", "tanh"]
    lstm_units: Count | None = None
    learning_rate: Positive  # at first; it falls linearly to 0
    sb3: dict[str, JsonValue]  # further arguments for the class

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_reserved_arguments(self.sb3)
        if self.lstm_units and self.algorithm != "recurrent-ppo":
            raise ValueError(f"lstm_units has no effect on {self.algorithm}; remove it")
        if self.frames > 1 and self.observation != "features":
            raise ValueError('hidden_frames needs observation = "features"; set it to 1')
        length = _rollout_key(self.algorithm)
        require_count(f"sb3.{length}", self.sb3.get(length))
        if (least := max(self.rollout, 1 + self.algorithm.endswith("ppo"))) > self.steps:
            raise ValueError(
                f"steps: one rollout takes {least:,}, which is over the budget of {self.steps:,}; "
                f"raise steps, or lower num_envs or sb3.{length}"
            )
        return self

    @property
    def rollout(self) -> int:
        """The steps of all copies between two rounds of updates."""
        length: Any = self.sb3[_rollout_key(self.algorithm)]
        return self.num_envs * length

    @property
    def frames(self) -> int:
        """How many observations the agent sees at once."""
        return 1 if self.information == "full" else self.hidden_frames

    @property
    def has_memory(self) -> bool:
        return self.frames > 1 or self.algorithm == "recurrent-ppo"

    def default_gamma(self, line: BaseLine) -> float:
        return min(line.gamma, self.max_gamma)

    def for_budget(self, steps: int) -> dict[str, Any]:
        return tuned(tuned_name(self.algorithm, self.reward), steps)

    @property
    def sb3_class(self) -> tuple[str, str]:
        return CLASSES[self.algorithm]

    @property
    def overruled_fields(self) -> dict[str, str]:
        return {} if self.gamma is None else {"max_gamma": "gamma"}

    def check_can_train(self, line: BaseLine, name: str) -> None:
        if self.algorithm == "maskable-ppo" and not line.dispatches:
            raise InputError(
                f"algo: {name} needs masks, which only a line with dispatch = true has; use sb3-ppo"
            )
        if self._normalises_a_lone_advantage():
            raise InputError(
                f"sb3.batch_size: a rollout of {self.rollout:,} steps leaves {name} a minibatch of one step, "
                "whose normalised advantage is NaN; change the batch or the rollout, or set "
                "sb3.normalize_advantage = false"
            )

    def _normalises_a_lone_advantage(self) -> bool:
        """SB3's PPO skips a minibatch of one. Its A2C and the PPOs of sb3-contrib divide by NaN."""
        if self.algorithm in ("ppo", "dqn"):
            return False
        if self.algorithm == "a2c":
            return self.rollout == 1 and bool(self.sb3.get("normalize_advantage", False))
        batch = self.sb3.get("batch_size", 64 if self.algorithm == "maskable-ppo" else 128) or self.rollout
        lone = isinstance(batch, int) and (batch == 1 or self.rollout % batch == 1)
        return lone and bool(self.sb3.get("normalize_advantage", True))


def _rollout_key(algorithm: str) -> str:
    return "train_freq" if algorithm.endswith("dqn") else "n_steps"


def tuned_name(algorithm: str, reward: str) -> str:
    """The name of an algorithm's tables in tuned.toml. MaskablePPO shares PPO's."""
    algorithm = algorithm.removeprefix("maskable-")
    return f"shaped-{algorithm}" if reward == "shaped" and algorithm in _TUNED_SHAPED else f"sb3-{algorithm}"


def tuned(name: str, steps: int) -> dict[str, Any]:
    """An agent's settings at the nearest tuned budget. A rollout that passes `steps` is halved to fit."""
    text = resources.files(__package__).joinpath("tuned.toml").read_text(encoding="utf-8")
    by_budget = tomllib.loads(text)[name]
    settings = by_budget[min(by_budget, key=lambda budget: abs(int(budget) - steps))]
    arguments, length = settings["sb3"], _rollout_key(name)
    while settings["num_envs"] * arguments[length] > steps:
        if settings["num_envs"] > 1:
            settings["num_envs"] //= 2
        else:
            arguments[length] //= 2
    if name.endswith("ppo"):
        arguments["batch_size"] = min(arguments["batch_size"], settings["num_envs"] * arguments[length])
    return settings


def _recipe(algorithm: Any, reward: Any) -> LibrarySettings:
    information: Any = "status" if algorithm == "recurrent-ppo" else "full"
    steps = 1_000_000
    settings = tuned(tuned_name(algorithm, reward), steps)
    return LibrarySettings(
        algorithm=algorithm, steps=steps, information=information, reward=reward, **settings
    )


LIBRARY_RECIPES = {
    **{f"sb3-{algorithm}": _recipe(algorithm, "expected") for algorithm in CLASSES},
    **{f"shaped-{algorithm}": _recipe(algorithm, "shaped") for algorithm in _TUNED_SHAPED},
}
