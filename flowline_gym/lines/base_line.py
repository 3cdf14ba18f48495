"""What every kind of line has: money, a discount rate, a buffer and a clock."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import Field, ValidationError, model_validator

from flowline_gym.errors import InputError, suggest
from flowline_gym.lines.actions import Action, fixed_actions
from flowline_gym.lines.fields import Count, NonNegative, Positive, Table, describe
from flowline_gym.lines.machines import Machines

FORMAT_VERSION = 1
MEANS = {
    "mean_processing_time": "processing_rate",
    "mean_time_to_failure": "failure_rate",
    "mean_repair_time": "repair_rate",
}


class Pace(NamedTuple):
    """The station that released jobs wait for, which sets the line's scales of time and cost."""

    machines: int
    processing_rate: float  # whole jobs per unit time by one machine


class BaseLine(Table):
    """The fields and methods that a `Line` and a `RouteLine` share."""

    kind: ClassVar[str]  # chooses the line's `Layout`

    format_version: Count = FORMAT_VERSION
    profit: NonNegative
    holding_cost: NonNegative
    discount_rate: NonNegative
    # Stored as given, so that the defaults follow the other fields through `updated`.
    given_max_jobs: Count | None = Field(None, alias="max_jobs")
    given_uniformization_rate: Positive | None = Field(None, alias="uniformization_rate")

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
    def criterion(self) -> str:
        """What the line is judged by, in words."""
        return "discounted profit" if self.discount_rate else "profit per unit time"

    @property
    def leak(self) -> float:
        """An earlier name of `one_minus_gamma`."""
        return self.one_minus_gamma

    @property
    def slowest_time(self) -> float:
        """The longest mean repair, or the time to drain a full buffer if that is longer."""
        repairs = [1 / each.repair_rate for group in self.machine_groups.values() for each in group.failures]
        return max([self.max_jobs / (self.pace.machines * self.pace.processing_rate), *repairs])

    def to_dict(self) -> dict[str, Any]:
        """The fields as a line file holds them."""
        return self.model_dump(mode="json", exclude_none=True)

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with fields changed by path, such as `{"station2.failures.0.repair_rate": 2}`."""
        fields = self.model_dump(mode="json")
        for path, value in changes.items():
            *parents, last = path.replace("[", ".").replace("]", "").split(".")
            table = fields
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
