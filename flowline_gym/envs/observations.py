"""What an agent sees of a state, in each observation and information mode."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from gymnasium import spaces

from flowline_gym.chain import Chain, read_only
from flowline_gym.chain.conditions import StationConditions
from flowline_gym.errors import InputError

Observation = Literal["features", "state", "index"]
OBSERVATIONS: tuple[str, ...] = get_args(Observation)

_UNIT_STEPS = 24  # a thermometer has a feature for each of the lowest values,
_WIDE_STEPS = 8  # then at most this many widening ramps for the rest
_TABLE_BYTES = 64 * 2**20  # larger observation tables are not stored, but computed for each step


def _knots(top: int) -> np.ndarray:
    if top <= _UNIT_STEPS + _WIDE_STEPS:
        return np.arange(top + 1)
    wide = np.geomspace(_UNIT_STEPS, top, _WIDE_STEPS + 1).round()
    return np.unique(np.concatenate([np.arange(_UNIT_STEPS), wide]))


def _thermometer(top: int) -> np.ndarray:
    """Codes for 0..top, one a row, in which each feature rises from 0 to 1 in turn."""
    knots = _knots(top)
    return np.clip((np.arange(top + 1)[:, None] - knots[:-1]) / np.diff(knots), 0, 1).astype(np.float32)


def _station_features(conditions: StationConditions, information: str) -> np.ndarray:
    """A row for each condition of one station."""
    station = conditions.station
    if information == "none" or not station.failures:
        return np.zeros((len(conditions.down), 0), dtype=np.float32)
    if information == "status":
        return _thermometer(station.machines)[station.machines - conditions.up]
    # For each failure type, the repair phases to go, averaged over the machines.
    codes = [_thermometer(failure.repair_phases) for failure in station.failures]
    blocks = [np.zeros((len(conditions.down), code.shape[1]), dtype=np.float32) for code in codes]
    for row, down in enumerate(conditions.down):
        for (kind, done), count in down:
            blocks[kind][row] += codes[kind][-1 - done] * count
    return np.hstack(blocks) / np.float32(station.machines)


class Observing(ABC):
    """Maps the rows of a task's tables to observations. One is shared by all envs with the same settings."""

    def __init__(self, rows: int) -> None:
        example = self.compute(np.zeros(1, dtype=np.intp))[0]
        self.shape: tuple[int, ...] = example.shape  # of one observation
        fits = example.nbytes * rows <= _TABLE_BYTES
        self.table = read_only(self.compute(np.arange(rows))) if fits else None

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """A new array of observations, one for each row."""
        return self.compute(rows) if self.table is None else self.table.take(rows, axis=0, mode="clip")

    @abstractmethod
    def make_space(self) -> spaces.Space:
        """A new observation space; spaces hold a random generator, so they are not shared."""

    @abstractmethod
    def compute(self, rows: np.ndarray, /) -> np.ndarray:
        """The observations, without the table."""

    @abstractmethod
    def decode(self, observations: np.ndarray) -> np.ndarray:
        """The state numbers of a batch of observations. Of conditions that look alike, j is the first."""


class Observer(Observing):
    """What is seen of one line, whose rows are its state numbers."""

    def __init__(self, chain: Chain, observation: str, information: str) -> None:
        self.chain, self.observation = chain, observation
        self._groups = chain.conditions.visible(information)
        self._group_count = int(self._groups.max()) + 1
        if observation == "features":
            conditions = chain.conditions
            stations = zip(conditions.stations, conditions.parts, strict=True)
            self._position_codes = [_thermometer(top) for top in chain.layout.coded.max(axis=0)]
            self._condition_codes = np.hstack(
                [_station_features(station, information)[own] for station, own in stations]
            )
        super().__init__(chain.size)

    def make_space(self) -> spaces.Space:
        if self.observation == "features":
            return spaces.Box(0, 1, self.shape, np.float32)
        if self.observation == "state":
            return spaces.MultiDiscrete([*self.chain.layout.counts, self._group_count])
        return spaces.Discrete(self.chain.shape[0] * self._group_count)

    def compute(self, states: np.ndarray) -> np.ndarray:
        layout = self.chain.layout
        positions, j = np.divmod(states, self.chain.shape[1])
        if self.observation == "index":
            return positions * self._group_count + self._groups[j]
        if self.observation == "state":
            return np.column_stack([layout.parts[positions], self._groups[j]])
        coded = zip(self._position_codes, layout.coded[positions].T, strict=True)
        return np.hstack([*(code[counts] for code, counts in coded), self._condition_codes[j]])

    def decode(self, observations: np.ndarray) -> np.ndarray:
        first = np.unique(self._groups, return_index=True)[1]
        if self.observation == "features":
            positions, j = self._decode_features(observations)
        elif self.observation == "state":
            labels = observations.astype(np.intp)
            if ((labels < 0) | (labels >= [*self.chain.layout.counts, self._group_count])).any():
                raise InputError("observation: this state does not come from this line's env")
            positions, j = self.chain.layout.locate(labels[:, :-1]), first[labels[:, -1]]
        else:
            positions, groups = np.unravel_index(observations, (self.chain.shape[0], self._group_count))
            j = first[groups]
        return np.ravel_multi_index((positions, j), self.chain.shape)

    def _decode_features(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = np.cumsum([code.shape[1] for code in self._position_codes])
        *blocks, condition = np.split(features, edges, axis=1)
        ramps = [np.diff(_knots(len(code) - 1)) for code in self._position_codes]
        coded = np.column_stack([block @ ramp for block, ramp in zip(blocks, ramps, strict=True)])
        known, seen = _keys(self._condition_codes), _keys(condition)
        order = np.argsort(known, kind="stable")
        j = order[np.searchsorted(known[order], seen).clip(max=len(order) - 1)]
        if (known[j] != seen).any():
            raise InputError("observation: these features do not come from this line's env")
        return self.chain.layout.decode(np.rint(coded).astype(np.intp)), j


def _keys(rows: np.ndarray) -> np.ndarray:
    """One sortable value for each row."""
    padded = np.ascontiguousarray(np.pad(rows, ((0, 0), (0, 1))), dtype=np.float32)
    return padded.view(f"S{padded.shape[1] * 4}").ravel()


@lru_cache(maxsize=8)
def observer_for(chain: Chain, observation: str, information: str) -> Observer:
    """The one observer that all envs with these settings share."""
    return Observer(chain, observation, information)
