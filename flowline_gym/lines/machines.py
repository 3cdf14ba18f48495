"""Machines that fail, as every kind of line describes them."""

import math
import warnings
from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import field_validator, model_validator

from flowline_gym.errors import InputWarning
from flowline_gym.lines.fields import CheckedFields, Count, Name, NonNegative, Positive


class FailureType(CheckedFields):
    """One way for a machine to fail.

    Attributes:
        name: shown in tables and pictures.
        probability: its share of the station's failures.
        repair_rate: 1 / the mean of the whole repair. Or give `mean_repair_time`.
        repair_phases: the equal parts of the repair.
    """

    means: ClassVar[dict[str, str]] = {"mean_repair_time": "repair_rate"}

    name: Name = ""
    probability: NonNegative
    repair_rate: Positive
    repair_phases: Count = 1


class Machines(CheckedFields):
    """Identical machines. Each subclass declares these fields itself, which fixes their order in files."""

    if TYPE_CHECKING:
        machines: int = 1
        failure_rate: float = 0.0
        failures: tuple[FailureType, ...] = ()

    @field_validator("failures", check_fields=False)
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
    def _check_failures(self) -> Self:
        if self.failure_rate > 0 and not self.failures:
            raise ValueError("failure_rate is above 0, so failures must list at least one failure type")
        if self.failures and "failure_rate" not in self.model_fields_set:
            raise ValueError(
                "it lists failures, but not how often they come; give failure_rate or mean_time_to_failure"
            )
        return self

    def output(self, processing_rate: float) -> float:
        """Jobs per unit time if the machines never run out of work, with their repairs allowed for."""
        repair_time = sum(failure.probability / failure.repair_rate for failure in self.failures)
        return self.machines * processing_rate / (1 + self.failure_rate * repair_time)

    def most_events(self, fastest_work: float) -> float:
        """The most events per unit time that these machines can produce."""
        repairs = [failure.repair_phases * failure.repair_rate for failure in self.failures]
        return self.machines * max([fastest_work + self.failure_rate, *repairs])
