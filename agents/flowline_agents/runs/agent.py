"""An agent: a name, the settings that identify its runs, and a way to train."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from flowline_agents.runs.trial import Trial
from flowline_gym import InputError
from flowline_gym.chain.conditions import INFORMATION
from flowline_gym.envs.observations import OBSERVATIONS
from flowline_gym.envs.task import REWARDS
from flowline_gym.errors import require_choice, require_count, require_discount


@dataclass(frozen=True)
class Agent:
    """Your own agent, for `compare` and `train`.

    Its stored runs are reused only with `resume=True`, and while these fields and the source of `train` stay
    the same.

    Attributes:
        name: for reports and folders.
        train: takes a `Trial` and returns the final policy, in any form that `evaluate` takes; or a pair of
            it and an env with the wrappers that it needs.
        steps: the budget of each run.
        observation: the mode of the envs that the trial makes, as is `information`.
        settings: JSON data on whatever else decides the result, such as a file's version.
        simulator: set it if the agent uses what cannot be watched, such as the line's rates or the paper's
            lemmas. Otherwise its track is found from what it does with the env.
        gamma: the discount that it trains with, where no SB3 model shows it. Reports then say what that
            discount alone costs. It changes nothing in training.
        reward: that of the envs that the trial makes: "expected", which is the paper's reward (1),
            "sampled" or "shaped". Scores are always by the line's own criterion.
    """

    name: str
    train: Callable[[Trial], Any]
    steps: int = 100_000
    observation: str = "features"
    information: str = "full"
    settings: Mapping[str, Any] = field(default_factory=dict)
    simulator: bool = False
    gamma: float | None = None
    reward: str = "expected"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f"name: must be one line of text, not {self.name!r}")
        if not callable(self.train):
            raise InputError(f"train: must be a function of a Trial, not {self.train!r}")
        require_count("steps", self.steps)
        require_choice("observation", self.observation, OBSERVATIONS)
        require_choice("information", self.information, INFORMATION)
        require_choice("reward", self.reward, REWARDS)
        if self.gamma is not None:
            require_discount(self.gamma)
        try:
            json.dumps(dict(self.settings), allow_nan=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"settings: must be JSON data; {error}") from None
