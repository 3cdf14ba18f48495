"""The description of a production line."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from flowline_gym.errors import InputError, InputWarning, require_count, suggest
from flowline_gym.fields import (
    Count,
    Name,
    NonNegative,
    Positive,
    describe,
    parse_number,
    rate_from_mean,
    tidy_keys,
)

FORMAT_VERSION = 1


class _Table(BaseModel):
    """An immutable table of fields whose keys may be spelt loosely."""

    model_config = ConfigDict(frozen=True, extra="forbid", serialize_by_alias=True)
    means: ClassVar[dict[str, str]] = {}  # a mean time that may stand in for a rate

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        names = [field.alias or name for name, field in cls.model_fields.items()]
        tidy = tidy_keys(data, [*names, *cls.means])
        for mean, rate in cls.means.items():
            rate_from_mean(tidy, mean, rate)
        return tidy


class FailureType(_Table):
    """One way for a machine to fail. `repair_rate` is 1 / the mean of the whole repair."""

    means: ClassVar[dict[str, str]] = {"mean_repair_time": "repair_rate"}

    name: Name = ""
    probability: NonNegative
    repair_rate: Positive
    repair_phases: Count = 1


class Station(_Table):
    """Identical machines. Rates are per machine, and `processing_rate` counts whole jobs."""

    means: ClassVar[dict[str, str]] = {
        "mean_processing_time": "processing_rate",
        "mean_time_to_failure": "failure_rate",
    }

    processing_rate: Positive
    machines: Count = 1
    phases: Count = 1
    failure_rate: NonNegative = 0.0
    failures: tuple[FailureType, ...] = ()

    @field_validator("failures")
    @classmethod
    def _name_and_normalise(cls, failures: tuple[FailureType, ...]) -> tuple[FailureType, ...]:
        shares = [failure.probability for failure in failures]
        total = math.fsum(shares)
        if failures and abs(total - 1) > 1e-9:
            rounding = 0.0201 if len(set(shares)) == 1 < len(shares) else 0.00501  # 0.33 three times is 1
            if abs(total - 1) > rounding:
                raise ValueError(f"each probability is a share, so they must sum to 1, not {total:g}")
            warnings.warn(
                f"failure probabilities sum to {total:.10g}; renormalised them to sum to 1",
                InputWarning,
                stacklevel=2,
            )
            shares = [share / total for share in shares]
        return tuple(
            failure.model_copy(update={"probability": share, "name": failure.name or f"failure {number}"})
            for number, (failure, share) in enumerate(zip(failures, shares, strict=True), start=1)
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.machines > 1 and self.phases > 1:
            raise ValueError("machines and phases both exceed 1; set one of them to 1")
        if self.failure_rate > 0 and not self.failures:
            raise ValueError("failure_rate is above 0, so failures must list at least one failure type")
        if self.failures and "failure_rate" not in self.model_fields_set:
            message = "a station lists failures but no failure_rate, so it never fails"
            warnings.warn(message, InputWarning, stacklevel=2)
        return self

    @property
    def phase_rate(self) -> float:
        """The paper's μ: phases finished per unit time by one machine."""
        return self.phases * self.processing_rate

    @property
    def capacity(self) -> float:
        """Jobs per unit time if the station never runs out of work, with its repairs allowed for."""
        repair_time = sum(failure.probability / failure.repair_rate for failure in self.failures)
        return self.machines * self.processing_rate / (1 + self.failure_rate * repair_time)

    @property
    def busiest_rate(self) -> float:
        """The most events per unit time that this station can produce."""
        repairs = [failure.repair_phases * failure.repair_rate for failure in self.failures]
        return self.machines * max([self.phase_rate + self.failure_rate, *repairs])


class Line(_Table):
    """A two-station line with its profit, holding cost and discount rate. Immutable and hashable.

    `max_jobs` and `uniformization_rate` read as numbers even where they were left to their defaults.
    """

    format_version: Count = FORMAT_VERSION
    profit: NonNegative
    holding_cost: NonNegative
    discount_rate: NonNegative
    # Stored as given, so that the defaults follow the other fields through `updated`.
    given_max_jobs: Count | None = Field(None, alias="max_jobs")
    given_uniformization_rate: Positive | None = Field(None, alias="uniformization_rate")
    station1: Station
    station2: Station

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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.given_max_jobs is None and not math.isfinite(self._jobs_worth_holding):
            raise ValueError(
                f"holding_cost is {self.holding_cost:g}, so nothing bounds the buffer; "
                "set max_jobs or raise holding_cost"
            )
        if not math.isfinite(self._least_rate):
            raise ValueError("processing_rate or repair_rate is too large; use a shorter unit of time")
        if self.uniformization_rate < self._least_rate * (1 - 1e-12):
            raise ValueError(
                f"uniformization_rate: {self.uniformization_rate:g} is too small; "
                f"use at least {self._least_rate:.12g}, or leave it out"
            )
        if self.discount_rate > 0 and self.gamma > 1 - 1e-10:
            raise ValueError(
                f"discount_rate: {self.discount_rate:g} is lost in rounding beside the line's other rates; "
                "raise it, or set it to 0 for long-run average profit"
            )
        return self

    @property
    def _least_rate(self) -> float:
        return self.station1.busiest_rate + self.station2.busiest_rate

    @property
    def _jobs_worth_holding(self) -> float:
        """Behind this many jobs, a new one costs more in waiting than it earns."""
        income = self.profit * self.station2.machines * self.station2.processing_rate
        return income / self.holding_cost if self.holding_cost else math.inf

    @property
    def max_jobs(self) -> int:
        """Station 1 is blocked while this many jobs are past it. The default never binds."""
        return self.given_max_jobs or math.ceil(self._jobs_worth_holding) + self.station2.machines + 1

    @property
    def uniformization_rate(self) -> float:
        """Λ: steps per unit time."""
        return self.given_uniformization_rate or self._least_rate

    @property
    def gamma(self) -> float:
        """The discount per step, Λ / (Λ + α); 1 for long-run average profit."""
        return self.uniformization_rate / (self.uniformization_rate + self.discount_rate)

    def to_dict(self) -> dict[str, Any]:
        """The fields as a line file holds them."""
        return self.model_dump(mode="json", exclude_none=True)

    def updated(self, changes: Mapping[str, Any]) -> "Line":
        """A checked copy with fields changed by path, such as `{"station2.failures.0.repair_rate": 2}`."""
        fields = self.model_dump(mode="json")
        for path, value in changes.items():
            *parents, last = path.replace("[", ".").replace("]", "").split(".")
            table = fields
            for key in parents:
                table = table[_locate(table, key, path)]
            rate = {**Station.means, **FailureType.means}.get(last)
            if rate and isinstance(table, dict) and rate in table:
                del table[rate]
                table[last] = value
            else:
                table[_locate(table, last, path)] = value
        return Line(**fields)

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


def net_profit(gross_profit: float, holding_cost: float, processing_rate: float, phases: int = 1) -> float:
    """Convert the paper's p′ to its p, the `profit` of a line, given station 1's rate and phases.

    The model charges no holding cost during a job's first phase, so p = p′ − Λc / μ1 takes it off here.
    """
    require_count("phases", phases)
    if not parse_number(processing_rate) > 0:
        raise InputError(f"processing_rate: must be greater than 0, not {processing_rate}")
    return gross_profit - holding_cost / (phases * processing_rate)
