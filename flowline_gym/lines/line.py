"""The description of a two-station line."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import model_validator

from flowline_gym.errors import InputError, require_count
from flowline_gym.lines.base_line import BaseLine, Pace
from flowline_gym.lines.fields import Count, NonNegative, Positive, letters, parse_number
from flowline_gym.lines.machines import FailureType, Machines  # stored pickles find FailureType here


class Station(Machines):
    """Identical machines.

    Attributes:
        processing_rate: whole jobs per unit time, for one machine. Or give `mean_processing_time`.
        machines: how many there are.
        phases: the equal parts of a job. Only one of `machines` and `phases` may exceed 1.
        failure_rate: of one machine that is up. Or give `mean_time_to_failure`. `failures` need one.
        failures: the ways in which a machine can fail.
    """

    means: ClassVar[dict[str, str]] = {
        "mean_processing_time": "processing_rate",
        "mean_time_to_failure": "failure_rate",
    }

    processing_rate: Positive
    machines: Count = 1
    phases: Count = 1
    failure_rate: NonNegative = 0.0
    failures: tuple[FailureType, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.machines > 1 and self.phases > 1:
            raise ValueError("machines and phases both exceed 1; set one of them to 1")
        return self

    @property
    def phase_rate(self) -> float:
        """The paper's μ: phases finished per unit time by one machine."""
        return self.phases * self.processing_rate

    @property
    def capacity(self) -> float:
        """Jobs per unit time if the station never runs out of work, with its repairs allowed for."""
        return self.output(self.processing_rate)

    @property
    def variability(self) -> float:
        """The squared coefficient of variation of the time that a job takes, with its repairs."""
        mean_square = sum(
            each.probability * (1 + 1 / each.repair_phases) / each.repair_rate**2 for each in self.failures
        )
        availability = self.capacity / (self.machines * self.processing_rate)
        return 1 / self.phases + self.processing_rate * self.failure_rate * mean_square * availability**2

    @property
    def busiest_rate(self) -> float:
        """The most events per unit time that this station can produce."""
        return self.most_events(self.phase_rate)


class Line(BaseLine):
    """A two-station line with its profit, holding cost and discount rate. Immutable and hashable.

    A file or a dict has the same fields. `max_jobs` and `uniformization_rate` read as numbers even where they
    were left to their defaults. `updated` gives a changed copy.

    Attributes:
        profit (float): for each finished job. It is the paper's p; `net_profit` converts its p′.
        holding_cost (float): for each job in the line, per unit time. It is the paper's Λc.
        discount_rate (float): the paper's α, per unit time; 0 selects long-run average profit.
        min_throughput (float): in place of those three, judges the line by its long-run mean inventory,
            given to so many jobs per unit time.
        max_jobs (int): the buffer. Station 1 is blocked while this many jobs are past it. The default is
            ⌈profit × machines × rate / holding_cost⌉ + machines + 1, for station 2: behind that many jobs, a
            new one costs more than it earns. With no holding cost, it is required.
        uniformization_rate (float): the paper's Λ, which is the env's steps per unit time. The default is the
            sum over stations of machines × max(phase rate + failure rate, fastest repair phase rate).
        station1 (Station): has unlimited raw material, and is the one that the action controls.
        station2 (Station): takes its jobs from the buffer. Each station has a `processing_rate` or a
            `mean_processing_time`. It may have `machines`, `phases`, and a list of `failures` with a
            `failure_rate` or a `mean_time_to_failure`. `Station` and `FailureType` explain those.
    """

    kind: ClassVar[str] = "two stations"

    station1: Station
    station2: Station

    if TYPE_CHECKING:  # fields may be given loosely, so the signature that pydantic implies is too strict

        def __init__(self, /, **fields: Any) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _refuse_dispatch(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and "dispatch" in map(letters, data):
            raise ValueError(
                "dispatch: two stations have no order of service to choose; "
                "remove it, or give the line a route that comes back to a station"
            )
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_target()
        if self.given_max_jobs is None and not math.isfinite(self._jobs_worth_holding):
            raise ValueError(
                f"holding_cost is {self.holding_cost:g}, so nothing bounds the buffer; "
                "set max_jobs or raise holding_cost"
            )
        return self.checked_rates()

    @property
    def _jobs_worth_holding(self) -> float:
        """Behind this many jobs, a new one costs more in waiting than it earns.

        With a target, it is four times the buffer that a diffusion approximation needs to meet it.
        """
        if self.min_throughput:
            spare_share = 1 - self.min_throughput / self.capacity
            return 2 * (self.station1.variability + self.station2.variability) / spare_share
        income = self.profit * self.station2.machines * self.station2.processing_rate
        return income / self.holding_cost if self.holding_cost else math.inf

    @property
    def max_jobs(self) -> int:
        """Station 1 is blocked while this many jobs are past it. On a profit, the default never binds."""
        return self.given_max_jobs or math.ceil(self._jobs_worth_holding) + self.station2.machines + 1

    @property
    def least_rate(self) -> float:
        return self.station1.busiest_rate + self.station2.busiest_rate

    @property
    def machine_groups(self) -> dict[str, Machines]:
        return {"station 1": self.station1, "station 2": self.station2}

    @property
    def capacity(self) -> float:
        return min(self.station1.capacity, self.station2.capacity)

    @property
    def bottleneck_capacity(self) -> float:
        return self.station2.capacity

    @property
    def pace(self) -> Pace:
        return Pace(self.station2.machines, self.station2.processing_rate)


def net_profit(gross_profit: float, holding_cost: float, processing_rate: float, phases: int = 1) -> float:
    """Convert the paper's p′ to its p, which is the `profit` of a line.

    The model charges no holding cost during a job's first phase, so p = p′ − Λc / μ1 takes it off here.

    Args:
        gross_profit: the paper's p′, for each finished job.
        holding_cost: for each job in the line, per unit time.
        processing_rate: of station 1, in whole jobs per unit time.
        phases: of station 1.

    Returns:
        The profit to give the line.
    """
    require_count("phases", phases)
    if not parse_number(processing_rate) > 0:
        raise InputError(f"processing_rate: must be greater than 0, not {processing_rate}")
    return gross_profit - holding_cost / (phases * processing_rate)
