"""What a kind of line must say about itself. Nothing outside this folder knows how its jobs move."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from flowline_gym.chain.choices import Choices
from flowline_gym.chain.conditions import Conditions
from flowline_gym.chain.scene import Panel


class JobMove(NamedTuple):
    """One way for jobs to advance."""

    busy: np.ndarray  # (positions, conditions): the machines that work on it, for each unit of any effort
    rate: float  # of one machine
    targets: np.ndarray  # (positions,): where it leads; read only where a machine is busy
    events: np.ndarray  # (positions,): an `Event` code


class Layout(ABC):
    """The positions of a line: the ways in which its jobs can stand, whatever condition the machines are in.

    Position 0 is the empty line, and `load` never falls from one position to the next. So a line with a
    smaller `max_jobs` has the first positions of a larger one, under the same numbers.
    """

    load_name: ClassVar[str]  # what a release level is compared with
    level_unit: ClassVar[str]

    names: tuple[str, ...]  # of a position's parts
    counts: tuple[int, ...]  # how many values each part takes
    parts: np.ndarray  # (positions, parts)
    jobs: np.ndarray  # (positions,): the jobs that are charged holding cost
    load: np.ndarray  # (positions,): what a release level is compared with
    job_load: int  # the load that one job adds
    short_load: int  # enough to keep the bottleneck busy: where a solver's first guess starts
    mid_job: np.ndarray  # (positions,): where action 1 goes on with a job, and starts none
    coded: np.ndarray  # (positions, codes): the counts that "features" shows, each as a thermometer
    first_station: int  # the one that the action controls
    # (positions,): what workload regulation watches, if that is not `load`
    workload: np.ndarray | None = None

    @property
    @abstractmethod
    def queues(self) -> int:
        """In how many places jobs wait."""

    @property
    @abstractmethod
    def bottleneck_station(self) -> int:
        """The place of the station that sets the line's `pace`."""

    @property
    @abstractmethod
    def bottleneck_work_done(self) -> np.ndarray:
        """The bottleneck's work already done on the jobs in the line, in jobs. Shape (positions,)."""

    @abstractmethod
    def __init__(self, line: Any) -> None: ...

    @staticmethod
    @abstractmethod
    def size_factors(line: Any) -> dict[str, float]:
        """Numbers whose product counts the positions, by the field that each comes from."""

    @staticmethod
    @abstractmethod
    def move_count(line: Any) -> int:
        """How many `moves` there are."""

    @staticmethod
    @abstractmethod
    def station_paths(line: Any) -> list[str]:
        """Where each station stands in a line file."""

    @abstractmethod
    def moves(self, up: np.ndarray) -> list[JobMove]:
        """How jobs advance, given the machines up by condition and station. Controlled moves come first."""

    def choices(self, up: np.ndarray) -> Choices:
        """What the actions do to those moves."""
        return Choices()

    @abstractmethod
    def locate(self, parts: np.ndarray) -> np.ndarray:
        """Position numbers, from parts along the last axis, each in range. Refuses impossible ones."""

    @abstractmethod
    def decode(self, coded: np.ndarray) -> np.ndarray:
        """Position numbers, from rows of `coded`."""

    @abstractmethod
    def random_positions(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Positions to start training from, leaning to little work."""

    @abstractmethod
    def describe(self, position: int) -> str:
        """Where the jobs stand, in words."""

    @abstractmethod
    def panels(self, conditions: Conditions, position: int, j: int, action: int) -> list[Panel]:
        """What a rendered frame shows."""
