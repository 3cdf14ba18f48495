"""A family's task: the chains of its lines laid end to end, and the context that tells them apart."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from flowline_gym.chain import build_chain
from flowline_gym.chain.size import check_size
from flowline_gym.envs.observations import Observer, Observing, observer_for
from flowline_gym.envs.sampling import Sampler
from flowline_gym.envs.task import Task
from flowline_gym.errors import InputError, require_choice, require_count
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.families import as_family, loaded_lines, variable_fields, varied_fields
from flowline_gym.lines.paths import by_path, stored_path

_MOST_DIGITS = 12  # a context is a logarithm to base 10, kept within plus or minus this


class FamilyTask(Task):
    """A task on several lines. State s of `lines[i]` is row i × `chain.size` + s of its tables.

    `chain` is the first line's, and stands for the states that all share. With `only`, the task runs that
    member of the `family` alone, as the scorer needs.
    """

    reset_options = (*Task.reset_options, "line", "keep_line")

    def __init__(
        self,
        lines: Any,
        observation: str = "features",
        action: str = "binary",
        reward: str = "expected",
        information: str = "full",
        context: bool | Sequence[str] = False,
        only: int | None = None,
    ) -> None:
        self.family = as_family(loaded_lines(lines))
        self.context = _context_fields(context, self.family)
        self._run(only, observation, action, reward, information)

    def _run(self, only: int | None, observation: str, action: str, reward: str, information: str) -> None:
        running = self.family if only is None else (self.family[only],)
        check_size(running[0], len(running))
        super().__init__(running[0], observation, action, reward, information)
        self.only, self.lines = only, running
        if self.context or len(running) > 1:
            self.observer = _observer_for(running, observation, information, self.context)

    @property
    def settings(self) -> tuple[Any, ...]:
        return self.family, *super().settings[1:], self.context, self.only

    @property
    def sampler(self) -> Sampler:
        return _sampler_for(self.lines, self.reward == "shaped") if len(self.lines) > 1 else super().sampler

    def narrowed(self, line: BaseLine) -> "FamilyTask":
        task = object.__new__(FamilyTask)  # so as not to check the whole family again for each of its lines
        task.family, task.context = self.family, self.context
        if line not in self.family:
            (line,) = as_family([line], like=self.family[0])
            task.family += (line,)
        task._run(task.family.index(line), self.observation, self.action, self.reward, self.information)
        return task

    def line_numbers(self, rows: Any) -> Any:
        """The places in `family` of the lines that some rows of the tables belong to."""
        return rows // self.chain.size if self.only is None else 0 * rows + self.only

    def chosen_lines(self, given: Any, copies: int) -> np.ndarray:
        """A line's number for each copy, or −1 where it is left to chance."""
        entries = np.asarray(given, dtype=object)
        if entries.shape not in ((), (copies,)):
            raise InputError(f"line: give one number, or one for each of the {copies} copies")
        numbers = entries.ravel().tolist()
        for number in (each for each in numbers if each is not None):
            require_count("line", number, least=0)
            if number >= len(self.family):
                raise InputError(f"line: must be from 0 to {len(self.family) - 1}, not {number}")
        return np.broadcast_to([-1 if number is None else number for number in numbers], copies)


def _context_fields(context: Any, family: tuple[BaseLine, ...]) -> tuple[str, ...]:
    if isinstance(context, bool | np.bool_):
        return varied_fields(family) if context else ()
    if not isinstance(context, list | tuple):
        raise InputError(f"context: must be True, False or a list of fields, not {context!r}")
    paths = tuple(stored_path(str(field)) for field in context)
    for path in paths:
        require_choice("context", path, variable_fields(family[0]))
    return paths


class FamilyObserver(Observing):
    """Maps rows of a family's tables to what its lines' own `Observer` shows, followed by any context.

    A context is the logarithm of each field, so it depends on that line alone, and not on its family.
    """

    def __init__(self, shared: Observer, lines: tuple[BaseLine, ...], fields: tuple[str, ...]) -> None:
        self._shared, self._size = shared, shared.chain.size
        values = np.array([[table[path] for path in fields] for table in map(by_path, lines)], dtype=float)
        self._contexts = np.log10(values.clip(10.0**-_MOST_DIGITS, 10.0**_MOST_DIGITS)).astype(np.float32)
        super().__init__(len(lines) * self._size)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        # One line's table stays in the cache where the family's would not.
        return super().__call__(rows) if self._contexts.size else self.compute(rows)

    def make_space(self) -> spaces.Space:
        space, bounds = self._shared.make_space(), np.full(self._contexts.shape[1], _MOST_DIGITS)
        if not bounds.size:
            return space
        high = np.maximum(highest(space), 1).ravel()  # Gymnasium warns of a Box with no width
        low, high = np.append(0 * high, -bounds), np.append(high, bounds)
        return spaces.Box(low.astype(np.float32), high.astype(np.float32))

    def compute(self, rows: np.ndarray) -> np.ndarray:
        lines = rows // self._size
        seen = self._shared(rows - lines * self._size)  # several times quicker than NumPy's remainder
        if not self._contexts.size:
            return seen
        return np.hstack([seen.reshape(len(rows), -1), self._contexts[lines]], dtype=np.float32)

    def decode(self, observations: np.ndarray) -> np.ndarray:
        if not self._contexts.size:
            return self._shared.decode(observations)
        seen = observations[:, : -self._contexts.shape[1]].reshape(-1, *self._shared.shape)
        return self._shared.decode(seen if self._shared.observation == "features" else seen.astype(np.intp))


def highest(space: Any) -> np.ndarray:
    """The largest value of each part of an observation."""
    if isinstance(space, spaces.Box):
        return space.high
    return np.asarray(space.n if isinstance(space, spaces.Discrete) else space.nvec) - 1


@lru_cache(maxsize=4)
def _observer_for(
    lines: tuple[BaseLine, ...], observation: str, information: str, fields: tuple[str, ...]
) -> FamilyObserver:
    return FamilyObserver(observer_for(build_chain(lines[0]), observation, information), lines, fields)


@lru_cache(maxsize=2)
def _sampler_for(lines: tuple[BaseLine, ...], shaped: bool) -> Sampler:
    if shaped:
        return _sampler_for(lines, False).shaped(map(build_chain, lines))
    return Sampler(map(build_chain, lines), len(lines))
