"""What the single env and the vector env have in common."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn, TypeAlias

import numpy as np

from flowline_gym.base_line import BaseLine
from flowline_gym.task import Task
from flowline_gym.usage import note_use

# Given each copy's state number, the rate that it was told to run at, and the state that it reached, a tap
# returns the states to go on from. At a reset, the first two are None.
Tap: TypeAlias = Callable[[Any, Any, np.ndarray], np.ndarray]


class Core:
    """An env's fixed `task`, with its read-only `line` and `gamma`."""

    task: Task
    tap: Tap | None = None  # lets the scorer watch and steer the line beneath any wrappers
    _spec: Any = None
    _last_seed: int | None = None
    _seed_repeats = 0

    def _note_reset(self, seed: int | None, starts: np.ndarray) -> None:
        if starts.any():
            note_use("restarts in chosen states")
        if seed is not None:
            self._seed_repeats = self._seed_repeats + 1 if seed == self._last_seed else 0
            self._last_seed = seed
            if self._seed_repeats > 1:  # a library may well repeat its user's seed once
                note_use("replays a random stream")

    def _refuse(self, value: object) -> NoReturn:
        raise AttributeError(
            "line and gamma are read-only, as the tables come from them; make a new env with line=..."
        )

    @property
    def line(self) -> BaseLine:
        """The line that the env runs."""
        return self.task.chain.line

    @line.setter
    def line(self, value: object) -> None:
        self._refuse(value)

    @property
    def gamma(self) -> float:
        """The discount per step that an agent must use."""
        return self.line.gamma

    @gamma.setter
    def gamma(self, value: object) -> None:
        self._refuse(value)

    @property
    def spec(self) -> Any:
        """Gymnasium's record of how the env was made, with its line as data that JSON can hold."""
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        given = getattr(spec, "kwargs", {}).get("line", "")
        if not isinstance(given, str):
            line = os.fspath(given) if isinstance(given, os.PathLike) else self.line.to_dict()
            spec = replace(spec, kwargs={**spec.kwargs, "line": line})
        self._spec = spec
