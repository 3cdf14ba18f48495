"""What a recipe can say about training an agent."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, StrictBool, ValidationError, model_validator

from flowline_gym import InputError
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, NonNegative, Positive, describe, tidy_keys

Share = Annotated[NonNegative, Field(le=1)]

_NETWORK = {
    "layers",
    "optimizer",
    "learning_rate",
    "decay_power",
    "sb3",
    "reward_spread",
    "hidden_frames",
    "units_per_input",
    "averaged_share",
    "exogenous_test",
    "doubt",
    "rounds",
    "updates",
}
# The fields that a family's builder alone reads. Aids to the env may go with any family.
_FAMILY_FIELDS = {
    "plain": ("reward_spread", "error_clip", "return_steps", "exogenous_test", "doubt"),
    "simulator": ("both_actions", "dueling", "reward_scale"),
    "stock": (),
}
_OWN_FIELDS = {
    "ppo": {*_NETWORK, "entropy", "gae_lambda"},
    "dqn": {*_NETWORK, "both_actions", "dueling", "error_clip", "return_steps"},
    "q-learning": set(),
}


class Recipe(BaseModel):
    """How to train one agent. The defaults are stock Stable-Baselines3 on one plain env.

    Amounts of reward are in units of the line's profit, so that one recipe serves every line.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    algorithm: Literal["ppo", "dqn", "q-learning"]
    family: Literal["stock", "plain", "simulator"]  # chooses the classes of the model; see families.py
    steps: Count = 100_000  # transitions sampled, over all copies and both actions
    checkpoints: Count = 20  # times that the exact gap is recorded
    num_envs: Count = 1
    observation: Literal["features", "state", "index"] = "state"
    information: Literal["full", "status", "none"] = "full"
    gamma: Share | None = None  # by default, `training_gamma(line)`

    # Training aids, from flowline_gym.wrappers.
    even_sampling: StrictBool = False
    random_starts: StrictBool = False
    both_actions: StrictBool = False
    idle_penalty: NonNegative = 0.0  # FinishJobs
    reward_centre: NonNegative = 0.0  # as a share of the profit at full capacity
    reward_scale: Positive | None = None

    # Methods that need nothing but what the env shows.
    reward_spread: Positive | None = None  # learn relative values, from rewards scaled to this deviation
    return_steps: tuple[Count, Count] | None = None  # DQN's n-step returns: first, and from halfway on
    error_clip: Positive | None = None  # where DQN's advantages' loss turns linear, in mean absolute errors
    exogenous_test: Annotated[NonNegative, Field(lt=1)] = 0.0  # the share of steps for exogenous.py's test
    doubt: NonNegative = 0.0  # if not 0, targets come from a counted model, trusted by half at so many tries;
    rounds: Count = 50  # they are made anew after each of about so many rollouts,
    updates: Count = 16  # and each is followed by so many minibatches
    hidden_frames: Count = 1  # observations stacked, wherever `information` hides something

    layers: tuple[Count, ...] | None = None  # ReLU units
    units_per_input: Positive | None = None  # widens each layer to this, for one frame's inputs
    dueling: StrictBool = False
    optimizer: Literal["adam", "soap"] = "adam"
    learning_rate: Positive | None = None
    decay_power: NonNegative = 0.0  # the learning rate is multiplied by (share of training left) ** this
    averaged_share: Share = 0.0  # the final weights are the mean over this last part of training
    entropy: tuple[NonNegative, NonNegative] | None = None  # first and last, changing linearly
    gae_lambda: tuple[Share, Share] | None = None  # likewise
    sb3: dict[str, JsonValue] = {}  # further arguments for the SB3 class

    @model_validator(mode="before")
    @classmethod
    def _find_family(cls, data: Any) -> Any:
        """Settings that name no family, as older runs' do, are of the one whose fields they set."""
        if not isinstance(data, Mapping) or "family" in data:
            return data
        users = (family for family, names in _FAMILY_FIELDS.items() if any(map(data.get, names)))
        aided = any(map(data.get, ("even_sampling", "random_starts", "idle_penalty", "reward_centre")))
        return {**data, "family": next(users, "simulator" if aided else "stock")}

    @model_validator(mode="after")
    def _refuse_idle_settings(self) -> Self:
        for name in sorted(set().union(*_OWN_FIELDS.values()) - _OWN_FIELDS[self.algorithm]):
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"{name} has no effect on {self.algorithm}; remove it")
        if self.algorithm == "q-learning" and self.observation != "index":
            raise ValueError('observation must be "index" for q-learning')
        for family in _FAMILY_FIELDS.keys() - {self.family}:
            for name in (each for each in _FAMILY_FIELDS[family] if getattr(self, each)):
                raise ValueError(f"{name} belongs to the {family} family, not the {self.family}; remove it")
        if self.family == "plain" and not self.reward_spread:
            needed = next(
                (each for each in _FAMILY_FIELDS["plain"] if getattr(self, each)), "the plain family"
            )
            raise ValueError(f"{needed} needs a reward_spread; give one")
        if self.hidden_frames > 1 and (self.observation != "features" or self.both_actions):
            raise ValueError('hidden_frames needs observation = "features", and no both_actions')
        if self.exogenous_test and (self.random_starts or self.num_envs < 4):
            raise ValueError("exogenous_test needs 4 or more num_envs and no random_starts; set it to 0")
        if self.doubt and (self.random_starts or self.return_steps or self.gae_lambda):
            raise ValueError("doubt cannot go with random_starts, return_steps or gae_lambda; remove one")
        if self.units_per_input and not self.layers:
            raise ValueError("units_per_input needs layers; give them")
        if self.decay_power and not self.learning_rate:
            raise ValueError("decay_power needs a learning_rate; give one")
        own = {"policy", "env", "gamma", "seed", "learning_rate", "policy_kwargs"}
        own |= {
            name
            for name, set_here in (("ent_coef", self.entropy), ("gae_lambda", self.gae_lambda))
            if set_here
        }
        if taken := self.sb3.keys() & own:
            raise ValueError(f"sb3.{min(taken)} is set from the recipe's own fields; remove it")
        return self

    @property
    def frames(self) -> int:
        """How many observations the agent sees at once."""
        return 1 if self.information == "full" else self.hidden_frames

    @property
    def rollout_steps(self) -> int:
        """How many steps each copy takes in a round."""
        given: Any = self.sb3.get("n_steps" if self.algorithm == "ppo" else "train_freq")
        return given or max((self.steps // self.num_envs - self.test_steps) // self.rounds, 1)

    @property
    def test_steps(self) -> int:
        """How many steps each copy spends on finding the exogenous part of the observation."""
        return int(self.exogenous_test * self.steps / self.num_envs)

    def settings(self) -> dict[str, Any]:
        """The recipe as a run stores it."""
        return self.model_dump(mode="json")

    def training_gamma(self, line: BaseLine) -> float:
        """The discount to train with. Relative values need none on a line that has none."""
        return (
            line.gamma if self.gamma is None and self.family == "plain" else training_gamma(line, self.gamma)
        )

    def updated(self, changes: Mapping[str, Any]) -> "Recipe":
        """A checked copy with some fields changed. Entries of `sb3` are merged."""
        try:
            changes = tidy_keys(changes, type(self).model_fields)
            if isinstance(changes.get("sb3"), Mapping):
                changes["sb3"] = {**self.sb3, **changes["sb3"]}
            crosses = any(name in changes for names in _FAMILY_FIELDS.values() for name in names)
            return Recipe(**{**self.model_dump(exclude={"family"} if crosses else None), **changes})
        except ValidationError as error:
            raise InputError(describe(error)) from None
        except ValueError as error:
            raise InputError(str(error)) from None


def reward_unit(line: BaseLine) -> float:
    """The profit, or the cost of holding a job while it is processed if that is more."""
    return max(line.profit, line.holding_cost / line.pace.processing_rate) or 1.0


def training_gamma(line: BaseLine, chosen: float | None = None) -> float:
    """The `chosen` discount, or else the line's own; for average profit, one that looks far enough ahead.

    No job is worth holding for longer than profit / holding_cost, and the horizon is ten times that.
    """
    if chosen is not None:
        return chosen
    if line.gamma < 1:
        return line.gamma
    longest_wait = line.max_jobs / (line.pace.machines * line.pace.processing_rate)
    if line.holding_cost:
        longest_wait = reward_unit(line) / line.holding_cost
    return line.uniformization_rate / (line.uniformization_rate + 0.1 / longest_wait)
