"""A line with an env's modes: everything that the single env, the vector env and the scorer share."""

import difflib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from flowline_gym.chain import build_chain
from flowline_gym.chain.conditions import INFORMATION
from flowline_gym.envs.observations import OBSERVATIONS, Observing, observer_for
from flowline_gym.envs.sampling import Sampler, sampler_for, shaped_sampler_for
from flowline_gym.errors import InputError, InputWarning, checked_flag, require_choice
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import LineLike, load_line

ACTIONS = ("binary", "rate")
REWARDS = ("expected", "sampled", "shaped")
RENDER_MODES = ("ansi", "rgb_array", "human")
LABEL = "flowline_task"  # the attribute of a space that holds `Task.label`


class Task:
    """Checked settings and their shared tables. Copies and pickles hold the settings alone."""

    # Ours, Gymnasium's and Minari's.
    reset_options: tuple[str, ...] = ("state", "reset_mask", "minari_autoseed")
    context: tuple[str, ...] = ()  # the fields of the line that observations show

    def __init__(
        self,
        line: LineLike,
        observation: str = "features",
        action: str = "binary",
        reward: str = "expected",
        information: str = "full",
    ) -> None:
        require_choice("observation", observation, OBSERVATIONS)
        require_choice("action", action, ACTIONS)
        require_choice("reward", reward, REWARDS)
        require_choice("information", information, INFORMATION)
        self.observation = observation
        self.action = action
        self.reward = reward
        self.information = information
        line = load_line(line)
        if action == "rate":
            line.refuse_dispatch('action: "rate"', 'use "binary", which numbers its actions')
        self.chain = build_chain(line)
        self.lines: tuple[BaseLine, ...] = (self.chain.line,)  # that it runs
        self.observer: Observing = observer_for(self.chain, observation, information)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), self.settings

    @property
    def settings(self) -> tuple[Any, ...]:
        """The arguments that make this task."""
        return self.chain.line, self.observation, self.action, self.reward, self.information

    def __deepcopy__(self, memo: dict[int, Any]) -> "Task":
        return self

    @property
    def sampler(self) -> Sampler:
        """The tables to sample transitions from."""
        return shaped_sampler_for(self.chain) if self.reward == "shaped" else sampler_for(self.chain)

    @property
    def cost_limit(self) -> float:
        """The line's. Without a target it is an `AttributeError`, so that `hasattr` tells on an env."""
        if self.chain.line.cost_limit is None:
            raise AttributeError("cost_limit: only a line with min_throughput has one")
        return self.chain.line.cost_limit

    def narrowed(self, line: BaseLine) -> "Task":
        """A family's task on one of its lines, or on another that fits. A task on one line stays as it is."""
        return self

    @property
    def label(self) -> dict[str, Any]:
        """The line and modes as plain data, which opens without this package. A family has no one line."""
        modes = {name: getattr(self, name) for name in ("observation", "action", "information", "context")}
        return {"line": self.lines[0].to_dict() if len(self.lines) == 1 else None, **modes}

    def make_spaces(self) -> tuple[spaces.Space, spaces.Space]:
        """New spaces of observations and of actions. Each carries `label`, into any model that is saved."""
        count = self.chain.choices.count
        actions = spaces.Discrete(count) if self.action == "binary" else spaces.Box(0, 1, (1,), np.float32)
        observations, label = self.observer.make_space(), self.label
        for space in (observations, actions):
            setattr(space, LABEL, label)
        return observations, actions

    def costs(self, sampler: Sampler, rows: Any, actions: Any, departed: Any) -> Any:
        """The costs of steps from some rows of the tables: a sample or a mean, as `reward` says."""
        costs = sampler.expected_costs
        if self.reward == "sampled":
            return 1.0 - departed
        if self.action == "binary":
            return costs[self.chain.choices.count * rows + actions]
        return (1 - actions) * costs[2 * rows] + actions * costs[2 * rows + 1]

    def checked_mask_option(self, action_mask: Any) -> bool:
        """An env's `action_mask` argument, refused if it is not a flag or if there are no actions to mask."""
        if checked_flag("action_mask", action_mask) and self.action == "rate":
            raise InputError('action_mask: a rate has no actions to mask; use action="binary"')
        return bool(action_mask)

    def start_states(self, options: Mapping[str, Any] | None, copies: int) -> np.ndarray:
        """The state numbers that `reset`'s options name. By default, that of the empty line."""
        for key in options or {}:
            _check_option(key, self.reset_options)
        states = self.chain.index((options or {}).get("state", self.chain.states[0]))
        if states.shape not in ((), (copies,)):
            raise InputError(f"state: give one state, or one for each of the {copies} copies")
        return np.broadcast_to(states, copies).copy()

    def checked_actions(self, actions: Any, copies: int) -> np.ndarray:
        """A flat array of `copies` actions: integers if binary, floats if rates."""
        array = np.asarray(actions)
        if array.size != copies or array.dtype.kind not in "biuf":
            raise InputError(f"action: must be {copies} number(s), not {array.size} of type {array.dtype}")
        array = array.reshape(copies)
        if self.action == "rate":
            allowed = (array >= 0) & (array <= 1)
            if not allowed.all():
                raise InputError(f"action: must be a rate from 0 to 1, not {array[~allowed][0]}")
            return array.astype(np.float64)
        count = self.chain.choices.count
        # The usual case takes one pass: read without its sign, a negative number is huge.
        if array.dtype == np.intp and np.maximum.reduce(array.view(np.uintp)) < count:
            return array
        if not (allowed := (array >= 0) & (array < count) & (np.floor(array) == array)).all():
            known = "0 (idle) or 1 (run)" if count == 2 else f"a whole number from 0 to {count - 1}"
            raise InputError(f"action: must be {known}, not {array[~allowed][0]}")
        return array.astype(np.intp)


def _check_option(key: object, known: tuple[str, ...]) -> None:
    """Refuse a misspelt option. Any other that is not ours may be meant for a wrapper, so it only warns."""
    if key in known:
        return
    word = str(key).lower()
    if "state" in word or difflib.get_close_matches(word, known):
        require_choice("reset option", key, known)
    warnings.warn(
        f"reset option {key!r} means nothing to this env, and is ignored", InputWarning, stacklevel=4
    )
