"""The description of a line whose jobs follow a route, which may come back to a station."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import model_validator

from flowline_gym.errors import suggest
from flowline_gym.lines.actions import (
    MOST_ACTIONS,
    Action,
    action_count,
    dispatch_actions,
    fixed_actions,
    meaning,
)
from flowline_gym.lines.base_line import BaseLine, Pace
from flowline_gym.lines.fields import CheckedFields, Count, Flag, Name, NonNegative, Positive
from flowline_gym.lines.machines import FailureType, Machines


class RouteStation(Machines):
    """Identical machines under a name. Their processing rates belong to the route's steps."""

    means: ClassVar[dict[str, str]] = {"mean_time_to_failure": "failure_rate"}

    name: Name
    machines: Count = 1
    failure_rate: NonNegative = 0.0
    failures: tuple[FailureType, ...] = ()


class RouteStep(CheckedFields):
    """One visit to a station. `processing_rate` is per machine."""

    means: ClassVar[dict[str, str]] = {"mean_processing_time": "processing_rate"}

    station: Name
    processing_rate: Positive


class RouteLine(BaseLine):
    """A line with `stations`, and a `route` through them. Immutable and hashable.

    Its prices, its discount and any `min_throughput` are as for a `Line`, and `max_jobs` is required. No job
    is released while that many are in the line.

    The state is the jobs at steps 2 to K, and the condition of the machines. A job costs money from the end
    of step 1. Times are exponential; an Erlang time is several steps in a row at a station with one machine.
    A station gives its working machines to its steps from the last to the first, one job each, and preempts.
    Under action 1, those that are left over at step 1's station all work on step 1.

    Attributes:
        stations: each has a `name`, and `machines`, `failure_rate` and `failures` as a `Station` does.
        route: two or more steps, each with a `station` and a `processing_rate`.
        dispatch: whether the agent also chooses the order in which each station serves its steps. Each of
            `actions`, of which there may be 512, then has a `release` and an `order`. An order has all the
            steps, counted from 0, each before those that it beats at its station.
    """

    kind: ClassVar[str] = "route"

    dispatch: Flag = False
    route: tuple[RouteStep, ...]
    stations: tuple[RouteStation, ...]

    if TYPE_CHECKING:  # fields may be given loosely, so the signature that pydantic implies is too strict

        def __init__(self, /, **fields: Any) -> None: ...

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.given_max_jobs is None:
            raise ValueError("max_jobs: is required on a line with a route, to bound the jobs in it")
        if len(self.route) < 2:
            raise ValueError(f"route: needs at least two steps, not {len(self.route)}, or no job ever waits")
        if not self.stations:
            raise ValueError("stations: is empty; list each station that the route names")
        self._check_names()
        self.check_target()
        if self.dispatch and (count := action_count(self.step_stations)) > MOST_ACTIONS:
            raise ValueError(
                f"dispatch: this route would have {f'{count:,}' if count < 10**15 else 'over 1e15'} actions, "
                f"and the limit is {MOST_ACTIONS}; give its stations fewer steps, or remove dispatch"
            )
        return self.checked_rates()

    def _check_names(self) -> None:
        names = [station.name for station in self.stations]
        for place, name in enumerate(names):
            if not name:
                raise ValueError(f"stations[{place}].name: is empty; give a name for the route to use")
            if name in names[:place]:
                raise ValueError(f"stations[{place}].name: {name!r} is given twice; rename or remove one")
        for place, step in enumerate(self.route):
            if step.station not in names:
                hint = suggest(step.station, names)
                raise ValueError(f"route[{place}].station: {step.station!r} is an unknown station; {hint}")
        for place, name in enumerate(names):
            if not self.step_rates(name):
                raise ValueError(f"stations[{place}]: {name!r} is unused; add it to the route, or remove it")

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state | {"__dict__": {"dispatch": False} | state["__dict__"]})

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "dispatch" or value}

    @property
    def step_stations(self) -> tuple[str, ...]:
        """The station of each step."""
        return tuple(step.station for step in self.route)

    @property
    def dispatches(self) -> bool:
        return self.dispatch

    @property
    def actions(self) -> tuple[Action, ...]:
        return dispatch_actions(self.step_stations) if self.dispatch else fixed_actions(len(self.route))

    @property
    def action_meanings(self) -> list[str]:
        if not self.dispatch:
            return super().action_meanings
        return [meaning(action, self.step_stations) for action in self.actions]

    def step_rates(self, station: str) -> list[float]:
        """The processing rate of each step at a station."""
        return [step.processing_rate for step in self.route if step.station == station]

    def _job_rate(self, station: RouteStation) -> float:
        """Whole jobs per unit time by one machine, over all their visits."""
        return 1 / sum(1 / rate for rate in self.step_rates(station.name))

    def _output(self, station: RouteStation) -> float:
        return station.output(self._job_rate(station))

    @property
    def bottleneck(self) -> RouteStation:
        """Of the stations that released jobs visit, the one with the least capacity; the first, on a tie."""
        visited = {step.station for step in self.route[1:]}
        return min((station for station in self.stations if station.name in visited), key=self._output)

    @property
    def max_jobs(self) -> int:
        assert self.given_max_jobs is not None
        return self.given_max_jobs

    @property
    def least_rate(self) -> float:
        return sum(station.most_events(max(self.step_rates(station.name))) for station in self.stations)

    @property
    def machine_groups(self) -> dict[str, Machines]:
        return {station.name: station for station in self.stations}

    @property
    def capacity(self) -> float:
        return min(map(self._output, self.stations))

    @property
    def bottleneck_capacity(self) -> float:
        return self._output(self.bottleneck)

    @property
    def pace(self) -> Pace:
        return Pace(self.bottleneck.machines, self._job_rate(self.bottleneck))
