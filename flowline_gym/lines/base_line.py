"""What every kind of line has: money, a discount rate, a buffer and a clock."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import Field, ValidationError, model_validator

from flowline_gym.errors import InputError, suggest, warn
from flowline_gym.lines.actions import Action, fixed_actions
from flowline_gym.lines.fields import CheckedFields, Count, NonNegative, Positive, describe, letters
from flowline_gym.lines.machines import Machines

FORMAT_VERSION = 1
_LONG_RUN_HORIZON = 1_000_000  # steps
MEANS = {
    "mean_processing_time": "processing_rate",
    "mean_time_to_failure": "failure_rate",
    "mean_repair_time": "repair_rate",
}

# On a line with a target, the value of a policy that meets it is minus its long-run mean inventory.
_TARGET_PRICES = {"profit": 0.0, "holding_cost": 1.0, "discount_rate": 0.0}


class Pace(NamedTuple):
    """The station that released jobs wait for, which sets the line's scales of time and cost."""

    machines: int
    processing_rate: float  # whole jobs per unit time by one machine


class BaseLine(CheckedFields):
    """The fields and methods that a `Line` and a `RouteLine` share."""

    kind: ClassVar[str]  # chooses the line's `Layout`

    format_version: Count = FORMAT_VERSION
    profit: NonNegative
    holding_cost: NonNegative
    discount_rate: NonNegative
    # Stored as given, so that the defaults follow the other fields through `updated`.
    given_max_jobs: Count | None = Field(None, alias="max_jobs")
    given_uniformization_rate: Positive | None = Field(None, alias="uniformization_rate")
    min_throughput: Positive | None = None

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(describe(error)) from None

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, data: Any) -> Any:
        version = data.get("format_version", 1) if isinstance(data, Mapping) else 1
        if str(version).isdigit() and int(version) > FORMAT_VERSION:
            raise ValueError(f"format_version: {version} is newer than this flowline-gym reads; upgrade it")
        return data

    @model_validator(mode="before")
    @classmethod
    def _leave_out_prices(cls, data: Any) -> Any:
        """A line with a target gets `_TARGET_PRICES`, whatever was given."""
        if not isinstance(data, Mapping):
            return data
        given = {letters(key): key for key, value in data.items() if value is not None}
        if "minthroughput" not in given:
            return data
        if unused := [name for name in _TARGET_PRICES if letters(name) in given]:
            warn(f"{', '.join(unused)}: these play no part on a line with min_throughput, and are left out")
        priceless = {
            key: value for key, value in data.items() if letters(key) not in map(letters, _TARGET_PRICES)
        }
        return priceless | _TARGET_PRICES

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A line that was pickled before `min_throughput` existed gets none."""
        fields = state["__dict__"]
        super().__setstate__(state | {"__dict__": fields | {"min_throughput": fields.get("min_throughput")}})

    def check_target(self) -> None:
        """Refuse a target that the slowest station cannot meet. A solver knows what `max_jobs` takes off."""
        if self.min_throughput and self.min_throughput >= self.capacity * (1 - 1e-12):
            buffer = ", and its max_jobs may lower that" if self.given_max_jobs else ""
            raise ValueError(
                f"min_throughput: {self.min_throughput:g} is out of reach, as the capacity of the line's "
                f"slowest station is {self.capacity:.6g} jobs per unit time{buffer}; ask for less"
            )

    def checked_rates(self) -> Self:
        """Refuse rates that give no usable Λ or γ. Each kind of line calls this once its own checks pass."""
        if not math.isfinite(self.least_rate):
            raise ValueError("processing_rate or repair_rate is too large; use a shorter unit of time")
        if self.uniformization_rate < self.least_rate * (1 - 1e-12):
            raise ValueError(
                f"uniformization_rate: {self.uniformization_rate:g} is too small; "
                f"use at least {self.least_rate:.12g}, or leave it out"
            )
        if self.discount_rate > 0 and self.gamma > 1 - 1e-10:
            raise ValueError(
                f"discount_rate: {self.discount_rate:g} is lost in rounding beside the line's other rates; "
                "raise it, or set it to 0 for long-run average profit"
            )
        return self

    @property
    @abstractmethod
    def max_jobs(self) -> int:
        """No job is released while the buffer holds this many."""

    @property
    @abstractmethod
    def least_rate(self) -> float:
        """The least Λ that covers every state."""

    @property
    @abstractmethod
    def machine_groups(self) -> dict[str, Machines]:
        """Each station's machines, by the station's name."""

    @property
    @abstractmethod
    def capacity(self) -> float:
        """Jobs per unit time that the slowest station could finish, with its repairs allowed for."""

    @property
    @abstractmethod
    def pace(self) -> Pace:
        """The station that released jobs wait for."""

    @property
    @abstractmethod
    def bottleneck_capacity(self) -> float:
        """Jobs per unit time that the station of `pace` could finish, with its repairs allowed for."""

    @property
    def dispatches(self) -> bool:
        """Whether the agent also chooses the order of service."""
        return False

    @property
    def actions(self) -> tuple[Action, ...]:
        """What each action does, with its `release` and its `order`."""
        return fixed_actions(2)

    @property
    def action_meanings(self) -> list[str]:
        """A readable name for each action."""
        return ["hold", "release"]

    def refuse_dispatch(self, what: str, instead: str = "use the line without dispatch") -> None:
        """Refuse something that is built on the two actions of a line without `dispatch`."""
        if self.dispatches:
            raise InputError(f"{what} has no meaning on a line with dispatch = true; {instead}")

    def refuse_target(self, what: str, instead: str = "use a line with a profit and a holding cost") -> None:
        """Refuse something that is built on profit, on a line that is judged by inventory."""
        if self.min_throughput:
            raise InputError(f"{what} has no meaning on a line with min_throughput; {instead}")

    @property
    def cost_limit(self) -> float | None:
        """With a target, the most that the mean share of steps in which no job leaves may be."""
        return self.min_throughput and 1 - self.min_throughput / self.uniformization_rate

    @property
    def reward_prices(self) -> tuple[float, float]:
        """The profit and the holding cost in the env's reward. With a target, a job costs 1 in each step."""
        return (0.0, self.uniformization_rate) if self.min_throughput else (self.profit, self.holding_cost)

    @property
    def uniformization_rate(self) -> float:
        """Λ: steps per unit time."""
        return self.given_uniformization_rate or self.least_rate

    @property
    def gamma(self) -> float:
        """The discount per step, Λ / (Λ + α); 1 for long-run average profit."""
        return self.uniformization_rate / (self.uniformization_rate + self.discount_rate)

    @property
    def one_minus_gamma(self) -> float:
        """1 − γ, without the cancellation that the subtraction would bring."""
        return self.discount_rate / (self.uniformization_rate + self.discount_rate)

    @property
    def is_long_run(self) -> bool:
        """Whether it has no discount, or a horizon of over a million steps. The start then plays no part."""
        return self.one_minus_gamma < 1 / _LONG_RUN_HORIZON

    @property
    def criterion(self) -> str:
        """What the line is judged by, in words."""
        if self.min_throughput:
            return f"mean inventory at a throughput of at least {self.min_throughput:g}"
        return "discounted profit" if self.discount_rate else "profit per unit time"

    @property
    def slowest_time(self) -> float:
        """The longest mean repair, or the time to drain a full buffer if that is longer."""
        repairs = [1 / each.repair_rate for group in self.machine_groups.values() for each in group.failures]
        return max([self.max_jobs / (self.pace.machines * self.pace.processing_rate), *repairs])

    def to_dict(self) -> dict[str, Any]:
        """The fields as a line file holds them."""
        return self.model_dump(
            mode="json", exclude_none=True, exclude=set(_TARGET_PRICES) if self.min_throughput else None
        )

    def with_target(self, min_throughput: float) -> Self:
        """The same line, judged by its inventory at this throughput, and so without its prices."""
        return self.updated(dict.fromkeys(_TARGET_PRICES) | {"min_throughput": min_throughput})

    def with_prices(self, profit: float, holding_cost: float, discount_rate: float) -> Self:
        """The line with the same states and steps, judged by profit at these prices."""
        prices = {"profit": profit, "holding_cost": holding_cost, "discount_rate": discount_rate}
        return self.updated({**prices, "min_throughput": None, "max_jobs": self.max_jobs})

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with fields changed by path, such as `{"station2.failures.0.repair_rate": 2}`."""
        fields = self.model_dump(mode="json") | dict.fromkeys(_TARGET_PRICES if self.min_throughput else ())
        for path, value in changes.items():
            *parents, last = path.replace("[", ".").replace("]", "").split(".")
            table: Any = fields
            for key in parents:
                table = table[_locate(table, key, path)]
            rate = MEANS.get(last)
            if rate and isinstance(table, dict) and rate in table:
                del table[rate]
                table[last] = value
            else:
                table[_locate(table, last, path)] = value
        return type(self)(**fields)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """The same as `updated`: pydantic's own copy would skip validation."""
        return self.updated(update or {})


def _locate(table: Any, key: str, path: str) -> Any:
    if isinstance(table, list):
        if key.isdecimal() and int(key) < len(table):
            return int(key)
        raise InputError(f"{path}: {key!r} is not a position in a list of {len(table)}; they count from 0")
    if not isinstance(table, dict):
        raise InputError(f"{path}: {key!r} follows a field that has no parts; remove it")
    if key not in table:
        raise InputError(f"{path}: unknown field {key!r}; {suggest(key, table)}")
    return key
