"""What the single env and the vector env have in common."""

import multiprocessing
import os
import pickle
import uuid
from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from flowline_gym.audit.usage import WATCH, note_use, scoring
from flowline_gym.envs.sampling import Hook
from flowline_gym.envs.stacks import pickled_around
from flowline_gym.envs.task import Task
from flowline_gym.errors import checked_flag, warn
from flowline_gym.lines.base_line import BaseLine


def stack_left_by(process: int) -> bytes | str:
    """What `pickled_stack` gave when a worker process of this run closed its env."""
    path = Path(WATCH.folder or "", f"{process}.stack")
    return pickle.loads(path.read_bytes()) if WATCH.folder and path.exists() else "it has been closed"


class Core:
    """An env's fixed `task`, with its read-only `line` and `gamma`."""

    task: Task
    hook: Hook | None = None  # lets the scorer watch and steer the line beneath any wrappers
    _spec: Any = None
    _name = ""  # in a run's record
    _just_reset = False
    masks_in_info = False  # whether `info` has "action_mask"
    start_empty = False  # whether a reset empties even a long-run line

    def run_as(self, task: Task) -> None:
        """Sample this task's tables from the next reset on. It must have the env's own spaces."""
        raise NotImplementedError

    def _running_line(self) -> BaseLine:
        return self.task.chain.line

    def _state_numbers(self) -> Any:
        raise NotImplementedError

    def get_action_meanings(self) -> list[str]:
        """A readable name for each action."""
        return self.task.chain.line.action_meanings

    @property
    def action_masks(self) -> Callable[[], np.ndarray]:
        """With `dispatch`: call it for a mask, true for one of each set of actions that do the same now."""
        if not self.task.chain.line.dispatches:
            raise AttributeError("action_masks: only a line with dispatch = true has them")
        return self.distinct_actions

    def distinct_actions(self) -> np.ndarray:
        """That mask on any line, shape (actions,); in a vector env, (copies, actions)."""
        if self.task.information == "none":
            note_use("reads the true state")  # masks show which machines are up
        states = np.asarray(self._state_numbers())
        return self.task.chain.masks(states.ravel()).reshape(*states.shape, -1)

    def _set_flags(self, action_mask: Any, start_empty: Any) -> None:
        self.masks_in_info = self.task.checked_mask_option(action_mask)
        self.start_empty = checked_flag("start_empty", start_empty)

    def _goes_on(self, seed: int | None = None, options: dict[str, Any] | None = None) -> bool:
        """Whether such a reset leaves the line where it stands, if its episode has taken a step.

        A long-run line is scored whatever its start, and its longest repairs may outlast an episode. To
        empty it at each reset would show an agent another line than the one that it is scored on. But
        a second reset in a row does empty it, so that an evaluation does not inherit the last one's jobs.
        """
        start_is_given = seed is not None or "state" in (options or {})
        return self.task.chain.line.is_long_run and not (start_is_given or self.start_empty)

    def _placed(
        self, states: np.ndarray, options: dict[str, Any] | None, copies: Any = slice(None)
    ) -> np.ndarray:
        """The rows of the tables at which some copies start."""
        return states

    def _note_reset(self, starts: np.ndarray) -> None:
        self._just_reset = True
        if starts.any():
            note_use("restarts in chosen states")

    def _note_steps(self, states: Any, rates: Any, random_number: float) -> None:
        """Add to a run's record. An episode's first random number tells its stream from all others."""
        if self.hook is not None or not WATCH.thread.counts_steps:
            return
        if not self._name:
            self._name = uuid.uuid4().hex
            WATCH.append("rewards", self.task.reward)
            if multiprocessing.parent_process() and isinstance(reason := self.pickled_stack(), str):
                warn(
                    f"env: the scorer will not be able to make this env again, as {reason}; "
                    "end the training function with `return policy, env`, with an env of its own process"
                )
        if self._just_reset:
            self._just_reset = False
            WATCH.append("streams", f"{self._name} {random_number!r}")
        WATCH.count(self.task.chain if len(self.task.lines) == 1 else None, states, rates)

    def pickled_stack(self) -> bytes | str:
        """In a vector env's worker process: this env under its wrappers, or why that cannot be pickled."""
        with scoring():
            return pickled_around(self)

    def _leave_copy(self) -> None:
        """As a run's worker process closes its env, keep that for the scorer."""
        if WATCH.folder and multiprocessing.parent_process():
            with WATCH.writing() as folder:
                (folder / f"{os.getpid()}.stack").write_bytes(pickle.dumps(self.pickled_stack()))

    def _refuse(self, value: object) -> NoReturn:
        raise AttributeError(
            "line and gamma are read-only, as the tables come from them; make a new env with line=..."
        )

    @property
    def line(self) -> BaseLine:
        """The line that the env runs."""
        return self._running_line()

    @line.setter
    def line(self, value: object) -> None:
        self._refuse(value)

    @property
    def gamma(self) -> float:
        """The discount per step that an agent must use."""
        return self.task.chain.line.gamma

    @gamma.setter
    def gamma(self, value: object) -> None:
        self._refuse(value)

    @property
    def cost_limit(self) -> float:
        """With `min_throughput`: the target is met exactly when the mean of `info["cost"]` is within this."""
        return self.task.cost_limit

    @property
    def spec(self) -> Any:
        """Gymnasium's record of how the env was made, with its line as data that JSON can hold."""
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        kwargs = getattr(spec, "kwargs", {})
        as_data: dict[str, Any] = {}
        if not isinstance(given := kwargs.get("line", ""), str):
            as_data["line"] = os.fspath(given) if isinstance(given, os.PathLike) else self.line.to_dict()
        if isinstance(kwargs.get("autoreset_mode"), Enum):
            as_data["autoreset_mode"] = kwargs["autoreset_mode"].value
        if "lines" in kwargs:
            as_data["lines"] = [line.to_dict() for line in self.task.lines]
        self._spec = replace(spec, kwargs={**kwargs, **as_data}) if as_data else spec
