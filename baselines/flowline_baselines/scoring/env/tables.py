"""What an env shows in each state and does with each action, however that was found."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from flowline_baselines.policies import release_chances, uses_hidden
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.solvers.policy_values import policy_mean
from flowline_gym import InputError


class DependsOn(Enum):
    """What decides an observation."""

    STATE = "the state"
    FRAMES = "the last few states, as a stack of frames"
    MORE = "anything else, such as chance or the distant past"


class RewardSample(NamedTuple):
    """One step from every state under every action. Each array has shape (states, actions)."""

    line_actions: np.ndarray  # what reached the line: an action's number, or with two actions maybe a rate
    agent_rewards: np.ndarray  # from the outermost wrapper
    line_rewards: np.ndarray  # from beneath all wrappers


class EnvTables(ABC):
    """An env as tables by state. Observations are packed into one array, with a row for each.

    Unless `depends_on` is `DependsOn.MORE`, an observation is made from a **history**: a row of one or more
    frames. The state decides the last frame, and the others are those of the steps before.

    Attributes:
        first: the observation that every episode starts with.
        width: of one frame.
        acts_by_state: whether the state and the action that is sent decide what the line gets.
        line_actions: what the line gets for the two `test_actions`, shape (states, 2); NaN if that varies.
        is_transparent: whether the layers are known to leave observations and actions as they are.
        native: makes the env's own kind of array, where that is not NumPy's.
    """

    first: np.ndarray
    width: int
    line_actions: np.ndarray
    depends_on, acts_by_state, is_transparent = DependsOn.STATE, True, False
    native: Callable[[np.ndarray], Any] | None = None

    def __init__(self, stack: EnvStack) -> None:
        self.stack, self.size = stack, stack.task.chain.size
        self.test_actions = _test_actions(stack.action_space)
        self.masks: np.ndarray | None = None  # (states, actions); None if no masks are read

    @abstractmethod
    def frames_of(self, states: np.ndarray) -> np.ndarray:
        """The newest frame as it is shown in each of some states, shape (states, width)."""

    @abstractmethod
    def first_history(self, count: int) -> np.ndarray:
        """The history of so many episodes that have just begun, with a row for each."""

    @abstractmethod
    def next_history(self, history: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The history one step later, when the episodes have reached `states`."""

    @abstractmethod
    def shown(self, history: np.ndarray) -> np.ndarray:
        """The batch of observations for a history."""

    @abstractmethod
    def applied_chances(self, answers: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The chances of the actions that reach the line, given a policy's answers in some states."""

    @abstractmethod
    def table_under(self, answers: np.ndarray) -> np.ndarray | None:
        """The policy table that the line gets from an answer for every state; None if that is not steady."""

    @abstractmethod
    def sample_rewards(self) -> list[RewardSample]:
        """Two samples of the rewards, which differ wherever chance or the past plays a part."""

    def observations(self, states: np.ndarray) -> np.ndarray:
        """The observations in some states, shape (states, ...). Only for an env that shows one frame."""
        return self.frames_of(states).reshape(len(states), *self.first.shape)

    def masks_of(self, states: np.ndarray) -> np.ndarray | None:
        """The actions allowed in each of some states, shape (states, actions); None if no masks are read."""
        return None if self.masks is None else self.masks[states]

    def first_batch(self, count: int = 7) -> tuple[np.ndarray, np.ndarray | None]:
        """A batch of copies of the first observation, and its masks.

        Its size is about `count`, but is none of the observation's own dimensions. A policy can then not
        mistake the batch for one observation.
        """
        dimensions = {*self.first.shape, *self.stack.packing.lengths}
        count = next(each for each in (count, 7, 11, 13, 17) if each not in dimensions)
        return np.repeat(self.first[None], count, axis=0), self.masks_of(np.zeros(count, dtype=np.intp))

    def gives_away(self) -> bool:
        """Whether the wrappers show, or act on, failure information that the env itself hides."""
        tables = [self.masks]
        if not self.is_transparent and self.stack.task.information != "full":
            tables += [self.frames_of(np.arange(self.size)), self.line_actions]
        return any(table is not None and uses_hidden(self.stack.task, table) for table in tables)

    def allowed_chances(self, answers: np.ndarray, states: np.ndarray) -> np.ndarray:
        """A policy's answers as chances, refused if any falls on an action that the masks forbid."""
        chances = answers if self.stack.action_count else release_chances(answers)
        masks = self.masks_of(states)
        if masks is not None and (is_forbidden := policy_mean(chances, ~masks) > 1e-6).any():
            state = self.stack.task.chain.states[states[is_forbidden.argmax()]]
            raise InputError(
                "policy: it takes action masks, but chooses an action that they forbid in state "
                f"{tuple(state.tolist())}"
            )
        return chances


def _test_actions(space: Any) -> np.ndarray:
    """Two different actions of a space."""
    if isinstance(space, spaces.Discrete):
        return space.start + np.array([0, int(space.n) - 1])
    space = deepcopy(space)
    space.seed(0)
    return np.array([space.sample(), space.sample()])


def all_close(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two arrays agree but for single-precision rounding."""
    if a.shape != b.shape:
        return False
    if np.array_equal(a, b):
        return True
    scale = min(float(np.nanmax(np.abs(a), initial=0)), 1.0)
    return np.allclose(a, b, rtol=1e-5, atol=1e-6 * scale, equal_nan=True)


def allowed(actions: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
    """One action for each row of `masks`, with any that is masked changed to the first allowed one."""
    if masks is None or actions.ndim > 1 or actions.max() >= masks.shape[1]:
        return actions
    return np.where(masks[np.arange(len(masks)), actions.astype(np.intp)], actions, masks.argmax(axis=1))
