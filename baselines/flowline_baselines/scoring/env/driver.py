"""Stepping a user's env of any kind, while watching and steering the line beneath its wrappers."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from flowline_baselines.scoring.env.restoring import restored_afterwards, seeded_globals
from flowline_baselines.scoring.env.stack import CannotScoreError, EnvStack
from flowline_gym import InputError
from flowline_gym.envs.masks import MaskReader
from flowline_gym.envs.stacks import is_core, layers_of

_MOST_INNER_STEPS = 200_000  # that the line may take, or resets that it may have, within one call of the env


class _EndlessCall(BaseException):
    """Ends a call that has gone on too long. A wrapper's `except Exception` does not catch it."""


@contextmanager
def running(stack: EnvStack, seed: int = 0) -> Iterator["EnvDriver"]:
    """A driver, which may reset and step the env inside the block. Afterwards the env is as it was."""
    stack.fix_line(None)
    with restored_afterwards(stack.layers, stack.local_copies), seeded_globals(seed):
        yield EnvDriver(stack, seed)


def _converter(example: Any) -> Callable[[np.ndarray], Any] | None:
    """A function that turns a NumPy array into an array of `example`'s library; None for NumPy's own."""
    if hasattr(example, "detach"):
        return partial(sys.modules["torch"].as_tensor, device=example.device)
    foreign = hasattr(example, "__array_namespace__") and not isinstance(example, np.ndarray | np.generic)
    return example.__array_namespace__().asarray if foreign else None


class EnvDriver:
    """Steps an env as a batch of `copies` rows. Get one from `running`.

    The Flowline env at the bottom calls the driver on every reset and step, through its `hook`. So after each
    call the driver knows the true `states` and the `line_actions` that came through the wrappers, and it can
    force the line into any next state.
    """

    def __init__(self, stack: EnvStack, seed: int) -> None:
        self.stack, self.copies = stack, stack.copies
        edges = np.cumsum([0, *(getattr(core, "num_envs", 1) for core in stack.cores)])
        for core, rows in zip(stack.cores, map(slice, edges, edges[1:]), strict=True):
            core.run_as(stack.task)
            core.hook = partial(self._hear, rows)
            core.start_empty = True  # which is where a score starts
        self._streams = np.random.default_rng(seed).spawn(len(stack.cores))
        # A policy that reads no masks may take any action, and so must the probes.
        self._mask_reader = MaskReader(stack.env) if stack.masked else None
        self.has_masks = False  # whether masks are read and the env has any; known after a reset
        self._info: Any = None  # of the last reset or step
        self.native: Callable[[np.ndarray], Any] | None = None  # makes the env's own kind of array

        self.states, self.line_actions = np.zeros(self.copies, dtype=np.intp), np.zeros(self.copies)
        self.rewards: Any = None  # from the outermost wrapper, in the last step
        self.line_steps = np.zeros(self.copies, dtype=np.intp)  # the line's own steps within the last call
        self._listener: Callable[[slice, np.ndarray, np.ndarray], None] | None = None  # is told of each
        self._forced_states: np.ndarray | None = None
        self._forced_condition: int | None = None
        self._was_reset = False
        self._transitions = 0  # within the last call, in all copies

    def _hear(self, rows: slice, states: Any, line_actions: Any, reached: np.ndarray) -> np.ndarray:
        """Hear one transition of some copies, and return the states that they go on from.

        In a reset, `states` and `line_actions` are None.
        """
        self._transitions += 1
        if self._transitions > _MOST_INNER_STEPS * len(self.stack.cores):
            raise _EndlessCall
        if states is None:
            self._was_reset = True
        else:
            if states.tobytes() != self.states[rows].tobytes():
                raise self.stack.refusal("it moves the line to other states")
            self.line_steps[rows] += 1
            self.line_actions[rows] = line_actions
            if self._listener:
                self._listener(rows, states, line_actions)
            if self.line_steps[rows.start] == 1:  # a wrapper that steps on must meet the line's own moves
                reached = self._forced(rows, reached)
        self.states[rows] = reached
        return reached

    def _forced(self, rows: slice, reached: np.ndarray) -> np.ndarray:
        reached = reached if self._forced_states is None else self._forced_states[rows]
        if self._forced_condition is None:
            return reached
        return reached - reached % self.stack.task.chain.shape[1] + self._forced_condition

    def _call(self, method: str, *arguments: Any) -> Any:
        self.line_steps[:], self._was_reset, self._transitions = 0, False, 0
        try:
            return getattr(self.stack.env, method)(*arguments)
        except CannotScoreError:
            raise
        except _EndlessCall:
            raise self.stack.refusal(
                f"one {method} of it ran the line for over {_MOST_INNER_STEPS:,} steps, last in state "
                f"{self._state_text(0)}",
                "make sure that its loop ends without a time limit, as scoring lifts those",
            ) from None
        except Exception as error:
            raise self.stack.refusal(f"its {method} raised {type(error).__name__}: {error}") from error

    def _batch(self, observations: Any) -> np.ndarray:
        packed = self.stack.packing.pack(observations)
        return packed if self.stack.is_batched or self.stack.packing.is_nested else packed[None]

    def _state_text(self, copy: int) -> str:
        chain = self.stack.task.chain
        return f"({', '.join(chain.state_names)}) = {tuple(chain.states[self.states[copy]].tolist())}"

    def reset(self) -> np.ndarray:
        """Start an episode in every copy, and return the observations, shape (copies, ...)."""
        self._forced_states = self._forced_condition = None
        result = self._call("reset")
        if any(layer.hook is None for layer in layers_of(self.stack.env) if is_core(layer)):
            raise self.stack.refusal("it makes a new env at each reset", "pass one of the envs that it makes")
        for core, stream in zip(self.stack.cores, self._streams, strict=True):
            core.np_random = stream  # episodes stay independent, even if a wrapper seeds each alike
        if not self._was_reset:
            raise self.stack.refusal("its reset does not reset the line")
        if self.states.any() or self.line_steps.any():
            raise self.stack.refusal(
                "its episodes do not start from the empty line, which is where a score starts"
            )
        observations, self._info = (result, None) if self.stack.is_sb3 else result
        self.native = _converter(self.stack.packing.arrays(observations)[0])
        self.has_masks = self._read_masks() is not None
        return self._batch(observations)

    def step(
        self, actions: np.ndarray, next_states: np.ndarray | None = None, condition: int | None = None
    ) -> np.ndarray | None:
        """Send one action to each copy, and return the next observations; None if an episode was cut short.

        `next_states`, of shape (copies,), forces the states that the line moves to. `condition` forces only
        the condition of their machines.
        """
        self._forced_states, self._forced_condition = next_states, condition
        actions = actions.astype(self.stack.action_space.dtype).reshape(
            self.copies, *self.stack.action_space.shape
        )
        sent = self.native(actions) if self.native else actions
        observations, *outcome = self._call("step", sent if self.stack.is_batched else sent[0])
        if len(outcome) != (3 if self.stack.is_sb3 else 4):
            usual = "SB3's four" if self.stack.is_sb3 else "Gymnasium's five"
            raise self.stack.refusal(
                f"its step returns {len(outcome) + 1} values, and not {usual}",
                "pass the env beneath the wrapper that changes them",
            )
        self.rewards, self._info = outcome[0], outcome[-1]
        if self.stack.is_sb3:
            ended = outcome[1].any()
            terminated = ended and any(
                not outcome[2][copy].get("TimeLimit.truncated") for copy in np.flatnonzero(outcome[1])
            )
        else:
            terminated, ended = (flags.any() if self.stack.is_batched else flags for flags in outcome[1:3])
        if terminated:
            raise self.stack.refusal("it terminates episodes, and the line's task never ends")
        if self._was_reset and not ended:
            raise self.stack.refusal("it resets the line in mid-episode")
        return None if ended else self._batch(observations)

    def episode(self, act: Callable[[np.ndarray], np.ndarray], steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Run one episode in each copy, with `act` giving the actions for a batch of observations.

        Returns the states and the actions that reached the line, each of shape (steps, copies). These are the
        line's own steps, of which a wrapper may take several in one call.
        """
        visited, line_actions = (
            np.empty((steps + 1, self.copies), np.int32),
            np.empty((steps + 1, self.copies)),
        )
        clock, copies = np.zeros(self.copies, dtype=np.intp), np.arange(self.copies)

        def listen(rows: slice, states: np.ndarray, heard: np.ndarray) -> None:
            at = np.minimum(clock[rows], steps), copies[rows]
            visited[at], line_actions[at] = states, heard
            clock[rows] += 1

        seen: np.ndarray | None = self.reset()
        self._listener, calls = listen, 0
        while clock.min() < steps:
            if seen is None or (calls := calls + 1) > 100 * steps:
                why = f"it ends episodes after {clock.min()} of the line's steps, and a score needs {steps}"
                raise self.stack.refusal(why, "pass the env without that limit")
            seen = self.step(act(seen))
        return visited[:steps], line_actions[:steps]

    def masks(self) -> np.ndarray | None:
        """The actions allowed in each copy, shape (copies, actions); None if no masks are read."""
        if not self.has_masks:
            return None
        masks, actions = self._read_masks(), getattr(self.stack.action_space, "n", None)
        if masks is None or (actions and masks.shape[1] != actions):
            raise self.stack.refusal(
                f"its action masks do not always have {actions} entries", "give one for each action"
            )
        if not (allows := masks.any(axis=1)).all():
            raise self.stack.refusal(
                f"its action mask allows no action in state {self._state_text(int(allows.argmin()))}",
                "leave one allowed in every state. The line's own masks keep only one of the actions that "
                "do the same, such as holding back when the line is full",
            )
        return masks

    def _read_masks(self) -> np.ndarray | None:
        try:
            return (
                self._mask_reader(self._info if self.stack.info_masks else None)
                if self._mask_reader
                else None
            )
        except InputError:
            raise
        except Exception as error:
            raise self.stack.refusal(
                f"reading its action masks raised {type(error).__name__}: {error}"
            ) from error
