"""One interface to a user's env of any kind, which also watches and steers the line beneath its wrappers."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.wrappers import TimeLimit

from flowline_baselines.scoring.probing.env_snapshot import snapshot
from flowline_baselines.scoring.probing.packing import Packing, is_made_of_arrays
from flowline_baselines.scoring.probing.remote import WHAT_TO_PASS, OutOfSightError, local_copies
from flowline_gym import (
    FlowlineEnv,
    FlowlineFamilyEnv,
    FlowlineFamilyVectorEnv,
    FlowlineVectorEnv,
    InputError,
)
from flowline_gym.envs.masks import MaskReader, is_sb3_env
from flowline_gym.envs.stacks import PASS_THROUGH, is_core, is_env, layers_of, time_limit_of
from flowline_gym.envs.task import Task
from flowline_gym.lines.base_line import BaseLine

# What `gymnasium.make` and SB3 put round every env. A stack of exactly these needs no probing.
PASS_THROUGH.update([FlowlineEnv, FlowlineVectorEnv, FlowlineFamilyEnv, FlowlineFamilyVectorEnv, TimeLimit])
_SB3_PASS_THROUGH = ("stable_baselines3.common.monitor", "stable_baselines3.common.vec_env.dummy_vec_env")
_MOST_INNER_STEPS = 200_000  # that the line may take, or resets that it may have, within one call of the env


class _CannotScoreError(InputError):
    """The driver's own refusal. It may be raised beneath the user's wrappers, and must pass through them."""


class _EndlessCall(BaseException):
    """Ends a call that has gone on too long. A wrapper's `except Exception` does not catch it."""


def _passes_through(layer: Any) -> bool:
    """Whether a layer is of a class that changes nothing, and has had no method replaced."""
    patched = any(
        callable(getattr(type(layer), name, None)) or name == "action_masks" for name in vars(layer)
    )
    return (type(layer) in PASS_THROUGH or type(layer).__module__ in _SB3_PASS_THROUGH) and not patched


def _runnable(env: Any) -> Any:
    """An env to reset and step. A task, a line, a list of lines or the JAX env gives a new one."""
    if isinstance(env, Task):
        return FlowlineEnv(*env.settings)
    if not is_env(env):
        return FlowlineFamilyEnv(env) if isinstance(env, list | tuple) else FlowlineEnv(env)
    if hasattr(type(env), "to_gymnasium"):
        return env.to_gymnasium()
    if any(hasattr(type(layer), "to_gymnasium") for layer in layers_of(env)):
        raise InputError(
            f"env: a policy cannot be scored through {type(env).__name__}, as it wraps the JAX env; "
            "pass the env that make_jax returned, and a function that does the wrappers' work"
        )
    return env


def _converter(example: Any) -> Callable[[np.ndarray], Any] | None:
    """A function that turns a NumPy array into an array of `example`'s library; None for NumPy's own."""
    if hasattr(example, "detach"):
        return partial(sys.modules["torch"].as_tensor, device=example.device)
    foreign = hasattr(example, "__array_namespace__") and not isinstance(example, np.ndarray | np.generic)
    return example.__array_namespace__().asarray if foreign else None


class EnvDriver:
    """Steps a Gymnasium env, a Gymnasium vector env or an SB3 `VecEnv` as a batch of `copies` rows.

    The Flowline env at the bottom calls the driver on every reset and step, through its `tap`. So after each
    call the driver knows the true `states` and the `line_actions` that came through the wrappers, and it can
    force the line into any next state.
    """

    def __init__(self, env: Any, *, masked: bool = False, info_masks: bool = True) -> None:
        """Masks are read only if `masked`, and those in the env's `info` only if `info_masks`."""
        self.given: Any = _runnable(env)
        self._local_copies = local_copies(self.given)
        self.env = self._local_copies.get(id(self.given), self.given)
        self.layers = [layer for layer in layers_of(self.given) if id(layer) not in self._local_copies]
        self.layers += [
            layer for local_copy in self._local_copies.values() for layer in layers_of(local_copy)
        ]
        self._cores = [layer for layer in self.layers if is_core(layer)]
        if not self._cores:
            raise OutOfSightError(
                f"env: a {type(env).__name__} does not show a Flowline env in this process; {WHAT_TO_PASS}"
            )
        self.task = self._cores[0].task
        self._sb3, self._batched = is_sb3_env(self.env), hasattr(self.env, "num_envs")
        edges = np.cumsum([0, *(getattr(core, "num_envs", 1) for core in self._cores)])
        self._rows = list(map(slice, edges, edges[1:]))
        self.copies: int = getattr(self.env, "num_envs", 1)
        if self.copies != edges[-1] or len({core.task.settings for core in self._cores}) > 1:
            raise self.refusal("its copies are not all one line in one mode", WHAT_TO_PASS)
        prefix = "single_" if self._batched and not self._sb3 else ""
        self.observation_space: Any = getattr(self.env, f"{prefix}observation_space", None)
        self.action_space: Any = getattr(self.env, f"{prefix}action_space", None)
        if not is_made_of_arrays(self.observation_space) or getattr(self.action_space, "shape", None) is None:
            raise self.refusal("its observations or actions are not arrays in a Gymnasium space")
        self.packing = Packing(cast(gymnasium.Space, self.observation_space))
        space, wide = self.action_space, self.task.chain.choices.count > 2
        self.binary = space == gymnasium.spaces.Discrete(2) and not wide
        # Where the line has more than two actions: how many the env has, if they are numbered from 0.
        self.action_count = (
            int(space.n) if wide and space == gymnasium.spaces.Discrete(getattr(space, "n", 1)) else 0
        )
        # A policy that reads no masks may take any action, and so must the probes.
        self.masked, self.info_masks = masked, info_masks and not self._sb3
        self.has_masks = False  # whether masks are read and the env has any; known after a reset
        self._mask_reader: MaskReader | None = None
        self._info: Any = None  # of the last reset or step
        self.is_bare = all(map(_passes_through, self.layers))
        self.time_limit = time_limit_of(self.layers)  # which is lifted while the env is driven
        self.native: Callable[[np.ndarray], Any] | None = None  # makes the env's own kind of array

        self.states, self.line_actions = np.zeros(self.copies, dtype=np.intp), np.zeros(self.copies)
        self.rewards: Any = None  # from the outermost wrapper, in the last step
        self.line_steps = np.zeros(self.copies, dtype=np.intp)  # the line's own steps within the last call
        self._listener: Callable[[slice, np.ndarray, np.ndarray], None] | None = None  # is told of each
        self._forced_states: np.ndarray | None = None
        self._forced_condition: int | None = None
        self._was_reset = False
        self._taps = 0  # within the last call
        self._streams: list[np.random.Generator] = []

    def refusal(self, reason: str, advice: str = "") -> InputError:
        """The error to raise for an env that a policy cannot be scored through."""
        advice = advice or "pass the env without that wrapper, and a function that does its work"
        return _CannotScoreError(
            f"env: a policy cannot be scored through {type(self.given).__name__}, because {reason}; {advice}"
        )

    def fix_line(self, line: BaseLine | None) -> None:
        """Make a family's env run only `line` while it is driven. Without a line, a family is refused."""
        self.task = self.task.narrowed(line) if line else self.task
        if len(self.task.lines) > 1:
            raise InputError(
                f"env: it is a family of {len(self.task.lines)} lines, each with its own optimum; "
                "use flowline_baselines.evaluate_family(policy, env), or ExactGapCallback(lines=...)"
            )

    @contextmanager
    def running(self, seed: int = 0) -> Iterator[None]:
        """The env may be reset and stepped only inside this block, and is put back as it was afterwards."""
        self.fix_line(None)
        outer = self._streams, self._mask_reader  # one such block may lie inside another
        with snapshot(self.layers, self._local_copies, seed):
            self._streams = np.random.default_rng(seed).spawn(len(self._cores))
            for core, rows in zip(self._cores, self._rows, strict=True):
                core.run_as(self.task)
                core.tap = partial(self._tap, rows)
                core.start_empty = True  # which is where a score starts
            self._mask_reader = MaskReader(self.env) if self.masked else None
            yield
        self._streams, self._mask_reader = outer

    def _tap(self, rows: slice, states: Any, line_actions: Any, reached: np.ndarray) -> np.ndarray:
        """Hear one transition of some copies, and return the states that they go on from.

        In a reset, `states` and `line_actions` are None.
        """
        self._taps += 1
        if self._taps > _MOST_INNER_STEPS * len(self._cores):
            raise _EndlessCall
        if states is None:
            self._was_reset = True
        else:
            if states.tobytes() != self.states[rows].tobytes():
                raise self.refusal("it moves the line to other states")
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
        return reached - reached % self.task.chain.shape[1] + self._forced_condition

    def _call(self, method: str, *arguments: Any) -> Any:
        self.line_steps[:], self._was_reset, self._taps = 0, False, 0
        try:
            return getattr(self.env, method)(*arguments)
        except _CannotScoreError:
            raise
        except _EndlessCall:
            raise self.refusal(
                f"one {method} of it ran the line for over {_MOST_INNER_STEPS:,} steps, last in state "
                f"{self._state_text(0)}",
                "make sure that its loop ends without a time limit, as scoring lifts those",
            ) from None
        except Exception as error:
            raise self.refusal(f"its {method} raised {type(error).__name__}: {error}") from error

    def _batch(self, observations: Any) -> np.ndarray:
        packed = self.packing.pack(observations)
        return packed if self._batched or self.packing.is_nested else packed[None]

    def _state_text(self, copy: int) -> str:
        chain = self.task.chain
        return f"({', '.join(chain.state_names)}) = {tuple(chain.states[self.states[copy]].tolist())}"

    def reset(self) -> np.ndarray:
        """Start an episode in every copy, and return the observations, shape (copies, ...)."""
        self._forced_states = self._forced_condition = None
        result = self._call("reset")
        if any(layer.tap is None for layer in layers_of(self.env) if is_core(layer)):
            raise self.refusal("it makes a new env at each reset", "pass one of the envs that it makes")
        for core, stream in zip(self._cores, self._streams, strict=True):
            core.np_random = stream  # episodes stay independent, even if a wrapper seeds each alike
        if not self._was_reset:
            raise self.refusal("its reset does not reset the line")
        if self.states.any() or self.line_steps.any():
            raise self.refusal("its episodes do not start from the empty line, which is where a score starts")
        observations, self._info = (result, None) if self._sb3 else result
        self.native = _converter(self.packing.arrays(observations)[0])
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
        actions = actions.astype(self.action_space.dtype).reshape(self.copies, *self.action_space.shape)
        sent = self.native(actions) if self.native else actions
        observations, *outcome = self._call("step", sent if self._batched else sent[0])
        if len(outcome) != (3 if self._sb3 else 4):
            usual = "SB3's four" if self._sb3 else "Gymnasium's five"
            raise self.refusal(
                f"its step returns {len(outcome) + 1} values, and not {usual}",
                "pass the env beneath the wrapper that changes them",
            )
        self.rewards, self._info = outcome[0], outcome[-1]
        if self._sb3:
            ended = outcome[1].any()
            terminated = ended and any(
                not outcome[2][copy].get("TimeLimit.truncated") for copy in np.flatnonzero(outcome[1])
            )
        else:
            terminated, ended = (flags.any() if self._batched else flags for flags in outcome[1:3])
        if terminated:
            raise self.refusal("it terminates episodes, and the line's task never ends")
        if self._was_reset and not ended:
            raise self.refusal("it resets the line in mid-episode")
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
                raise self.refusal(why, "pass the env without that limit")
            seen = self.step(act(seen))
        return visited[:steps], line_actions[:steps]

    def masks(self) -> np.ndarray | None:
        """The actions allowed in each copy, shape (copies, actions); None if no masks are read."""
        if not self.has_masks:
            return None
        masks, actions = self._read_masks(), getattr(self.action_space, "n", None)
        if masks is None or (actions and masks.shape[1] != actions):
            raise self.refusal(
                f"its action masks do not always have {actions} entries", "give one for each action"
            )
        if not (allows := masks.any(axis=1)).all():
            raise self.refusal(
                f"its action mask allows no action in state {self._state_text(int(allows.argmin()))}",
                "leave one allowed in every state. The line's own masks keep only one of the actions that "
                "do the same, such as holding back when the line is full",
            )
        return masks

    def _read_masks(self) -> np.ndarray | None:
        try:
            return self._mask_reader(self._info if self.info_masks else None) if self._mask_reader else None
        except InputError:
            raise
        except Exception as error:
            raise self.refusal(f"reading its action masks raised {type(error).__name__}: {error}") from error
