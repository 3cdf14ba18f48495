"""The fields that every learner has. No settings module imports torch, so reports need none."""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from flowline_gym.envs.observations import Observation
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, NonNegative

Share = Annotated[NonNegative, Field(le=1)]
# `Trial.record`, called as record(policy, steps) or record(policy, steps, env). It returns nothing.
Record = Callable[..., None]


class Settings(BaseModel):
    """How to train one agent. A learner adds its own fields, and overrides only the methods that it needs."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    learner: ClassVar[str]  # the learner's name in the registry, and in run.json
    meets_targets: ClassVar[bool] = False  # whether it heeds the cost of a line with `min_throughput`

    algorithm: str
    steps: Count = 100_000  # transitions sampled, over all copies of the env
    checkpoints: Count = 20  # points on the learning curve
    num_envs: Count = 1
    observation: Observation = "state"
    information: Literal["full", "status", "none"] = "full"
    gamma: Share | None = None  # the discount to train with; by default, `default_gamma`

    def for_budget(self, steps: int) -> dict[str, Any]:
        """The fields that a recipe changes when its budget is `steps`."""
        return {}

    def default_gamma(self, line: BaseLine) -> float:
        """The line's own discount; or, on a line judged by average profit, one that looks far enough ahead.

        No job is worth holding for longer than profit / holding_cost, and the horizon is ten times that.
        """
        if line.gamma < 1:
            return line.gamma
        longest_wait = line.max_jobs / (line.pace.machines * line.pace.processing_rate)
        if line.holding_cost:
            longest_wait = reward_unit(line) / line.holding_cost
        return line.uniformization_rate / (line.uniformization_rate + 0.1 / longest_wait)

    def training_gamma(self, line: BaseLine) -> float:
        """The discount to train with on this line."""
        return self.default_gamma(line) if self.gamma is None else self.gamma

    @property
    def has_memory(self) -> bool:
        """Whether the policy depends on earlier observations, and so gets a Monte Carlo score."""
        return False

    @property
    def sb3_class(self) -> tuple[str, str] | None:
        """The package and name of the class that takes the field `sb3`; None for a learner without SB3."""
        return None

    @property
    def overruled_fields(self) -> dict[str, str]:
        """Each field that has no effect with these settings, and the field that overrules it."""
        return {}

    def check_can_train(self, line: BaseLine, name: str) -> None:
        """Raise an `InputError`, before any training, if the agent called `name` cannot learn this line."""


def reward_unit(line: BaseLine) -> float:
    """A job's profit, or the cost of holding a job while it is processed if that is more."""
    return max(line.profit, line.holding_cost / line.pace.processing_rate) or 1.0


def require_two_actions(line: BaseLine, name: str) -> None:
    """Refuse a line with dispatching, for an agent that can only hold or release."""
    line.refuse_dispatch(
        f"algo: {name}, which is built on two actions,", "use sb3-ppo, sb3-dqn or sb3-maskable-ppo"
    )


def refuse_reserved_arguments(sb3: Mapping[str, Any], scheduled: Collection[str] = ()) -> None:
    """Refuse an entry of the field `sb3` that `train` sets itself, or that follows a schedule."""
    reserved = {"policy", "env", "gamma", "seed", "learning_rate", "policy_kwargs", *scheduled}
    if taken := sb3.keys() & reserved:
        raise ValueError(f"sb3.{min(taken)} is set from the recipe's own fields; remove it")


def check_network_fields(settings: Any) -> None:
    """Refuse fields that contradict each other, in the settings of a learner with our own networks."""
    fields = dict(settings)
    other_algorithms = {
        "ppo": ("both_actions", "dueling", "error_clip"),
        "dqn": ("entropy", "gae_lambda"),
    }
    for name in other_algorithms[settings.algorithm]:
        if fields.get(name):
            raise ValueError(f"{name} has no effect on {settings.algorithm}; remove it")
    if settings.hidden_frames > 1 and (settings.observation != "features" or fields.get("both_actions")):
        raise ValueError('hidden_frames needs observation = "features", and no both_actions')
    if fields.get("exogenous_test") and settings.num_envs < 4:
        raise ValueError("exogenous_test needs 4 or more num_envs; set it to 0")
    if settings.units_per_input and not settings.layers:
        raise ValueError("units_per_input needs layers; give them")
    if settings.decay_power and not settings.learning_rate:
        raise ValueError("decay_power needs a learning_rate; give one")
    schedules = {"ent_coef": settings.entropy, "gae_lambda": fields.get("gae_lambda")}
    refuse_reserved_arguments(settings.sb3, [name for name, ends in schedules.items() if ends])
