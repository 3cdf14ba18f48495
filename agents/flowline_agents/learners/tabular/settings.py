"""The settings of tabular Q-learning."""

from typing import ClassVar, Literal

from pydantic import StrictBool

from flowline_agents.learners.settings import Settings, require_two_actions
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import NonNegative, Positive


class TabularSettings(Settings):
    """The training wrappers that the table learns under. Rewards are in units of one job's profit."""

    learner: ClassVar[str] = "tabular"

    algorithm: Literal["q-learning"]
    observation: Literal["index"] = "index"
    even_sampling: StrictBool = False
    random_starts: StrictBool = False
    idle_penalty: NonNegative = 0.0  # for leaving a started job waiting
    reward_centre: NonNegative = 0.0  # taken from each reward, as a share of the profit at full capacity
    reward_scale: Positive | None = None  # what one job's profit becomes

    def check_can_train(self, line: BaseLine, name: str) -> None:
        require_two_actions(line, name)


TABULAR_RECIPES = {
    "q-learning": TabularSettings(algorithm="q-learning", steps=9_000_000, num_envs=512, random_starts=True)
}
