"""A user's env of any kind as one thing to reset and step, with a tap on the line beneath it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import TimeLimit

from flowline_baselines.scoring.probing.borrowing import borrowed
from flowline_baselines.scoring.probing.remote import WHAT_TO_PASS, OutOfSightError, twins_of
from flowline_gym import (
    FlowlineEnv,
    FlowlineFamilyEnv,
    FlowlineFamilyVectorEnv,
    FlowlineVectorEnv,
    InputError,
)
from flowline_gym.envs.stacks import PLAIN, is_core, is_env, layers_of
from flowline_gym.envs.task import Task
from flowline_gym.lines.base_line import BaseLine

# What `gymnasium.make` and SB3 put round every env. A stack of exactly these needs no survey.
PLAIN.update([FlowlineEnv, FlowlineVectorEnv, FlowlineFamilyEnv, FlowlineFamilyVectorEnv, TimeLimit])
_SB3_PLAIN = ("stable_baselines3.common.monitor", "stable_baselines3.common.vec_env.dummy_vec_env")


class _CannotScoreError(InputError):
    """The rig's own refusal, which may come up from the tap through the user's wrappers."""


def _is_plain(layer: Any) -> bool:
    patched = any(
        callable(getattr(type(layer), name, None)) or name == "action_masks" for name in vars(layer)
    )
    return (type(layer) in PLAIN or type(layer).__module__ in _SB3_PLAIN) and not patched


def _has_masks(layer: Any) -> bool:
    """Whether they are the layer's own, and not passed on from one beneath."""
    return "action_masks" in dir(layer) and hasattr(layer, "action_masks")


def _runnable(env: Any) -> Any:
    """An env to reset and step, given one; or a task, a line, lines or the JAX env, which stand for one."""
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


def to_numpy(array: Any) -> np.ndarray:
    """An array of any library as NumPy's."""
    return np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)


def _converter(example: Any) -> Callable[[np.ndarray], Any] | None:
    """What turns a NumPy array into one of `example`'s library, unless that is NumPy."""
    if hasattr(example, "detach"):
        return partial(sys.modules["torch"].as_tensor, device=example.device)
    foreign = hasattr(example, "__array_namespace__") and not isinstance(example, np.ndarray | np.generic)
    return example.__array_namespace__().asarray if foreign else None


class Rig:
    """An env with `copies` rows in every batch. After each call, `states` holds the line's true states."""

    def __init__(self, env: Any, *, masked: bool = False) -> None:
        self.given: Any = _runnable(env)
        self._twins = twins_of(self.given)
        self.env = self._twins.get(id(self.given), self.given)
        self.layers = [layer for layer in layers_of(self.given) if id(layer) not in self._twins]
        self.layers += [layer for twin in self._twins.values() for layer in layers_of(twin)]
        self._cores = [layer for layer in self.layers if is_core(layer)]
        if not self._cores:
            raise OutOfSightError(
                f"env: a {type(env).__name__} does not show a Flowline env in this process; {WHAT_TO_PASS}"
            )
        self.task = self._cores[0].task
        self._sb3, self._batched = hasattr(type(self.env), "step_wait"), hasattr(self.env, "num_envs")
        self._sb3 &= not isinstance(self.env, gymnasium.vector.VectorEnv)
        edges = np.cumsum([0, *(getattr(core, "num_envs", 1) for core in self._cores)])
        self._rows = list(map(slice, edges, edges[1:]))
        self.copies: int = getattr(self.env, "num_envs", 1)
        if self.copies != edges[-1] or len({core.task.settings for core in self._cores}) > 1:
            raise self.refusal("its copies are not all one line in one mode", WHAT_TO_PASS)
        prefix = "single_" if self._batched and not self._sb3 else ""
        self.observation_space = getattr(self.env, f"{prefix}observation_space", None)
        self.action_space: Any = getattr(self.env, f"{prefix}action_space", None)
        for space in (self.observation_space, self.action_space):
            if not isinstance(space, gymnasium.Space) or space.shape is None:
                raise self.refusal("its observations or actions are not arrays in a Gymnasium space")
        space, wide = self.action_space, self.task.chain.choices.count > 2
        self.binary = space == gymnasium.spaces.Discrete(2) and not wide
        # Where the line has more than two actions: how many the env has, if they are numbered from 0.
        self.options = (
            int(space.n) if wide and space == gymnasium.spaces.Discrete(getattr(space, "n", 1)) else 0
        )
        # A policy that reads no masks may take any action, and so must the probes.
        self.has_masks = masked and any(map(_has_masks, self.layers))
        self.plain = all(map(_is_plain, self.layers))
        self.native: Callable[[np.ndarray], Any] | None = None  # makes the env's own kind of array

        self.states, self.rates = np.zeros(self.copies, dtype=np.intp), np.zeros(self.copies)
        self.rewards: Any = None  # the env's own, from the last step
        self.line_steps = np.zeros(self.copies, dtype=np.intp)  # taken within the last call
        self._listener: Callable[[slice, np.ndarray, np.ndarray], None] | None = None  # hears each of those
        self._landing: np.ndarray | None = None
        self._condition: int | None = None
        self._was_reset = False
        self._streams: list[np.random.Generator] = []

    def refusal(self, reason: str, advice: str = "") -> InputError:
        """The error for an env that cannot be scored through."""
        advice = advice or "pass the env without that wrapper, and a function that does its work"
        return _CannotScoreError(
            f"env: a policy cannot be scored through {type(self.given).__name__}, because {reason}; {advice}"
        )

    def hold_to(self, line: BaseLine | None) -> None:
        """Hold a family's env to one line while it is borrowed. Without a line, a family is refused."""
        self.task = self.task.narrowed(line) if line else self.task
        if len(self.task.lines) > 1:
            raise InputError(
                f"env: it is a family of {len(self.task.lines)} lines, each with its own optimum; "
                "use flowline_baselines.evaluate_family(policy, env), or ExactGapCallback(lines=...)"
            )

    @contextmanager
    def running(self, seed: int = 0) -> Iterator[None]:
        """Borrow the env. It may be reset and stepped only inside this block."""
        self.hold_to(None)
        with borrowed(self.layers, self._twins, seed):
            self._streams = np.random.default_rng(seed).spawn(len(self._cores))
            for core, rows in zip(self._cores, self._rows, strict=True):
                core.run_as(self.task)
                core.tap = partial(self._tap, rows)
            yield

    def _tap(self, rows: slice, states: Any, rates: Any, reached: np.ndarray) -> np.ndarray:
        if states is None:
            self._was_reset = True
        else:
            if states.tobytes() != self.states[rows].tobytes():
                raise self.refusal("it moves the line to other states")
            self.line_steps[rows] += 1
            self.rates[rows] = rates
            if self._listener:
                self._listener(rows, states, rates)
            reached = reached if self._landing is None else self._landing[rows]
            if self._condition is not None:
                reached = reached - reached % self.task.chain.shape[1] + self._condition
        self.states[rows] = reached
        return reached

    def _call(self, method: str, *arguments: Any) -> Any:
        self.line_steps[:], self._was_reset = 0, False
        try:
            return getattr(self.env, method)(*arguments)
        except _CannotScoreError:
            raise
        except Exception as error:
            raise self.refusal(f"its {method} raised {type(error).__name__}: {error}") from error

    def _batch(self, observations: Any) -> np.ndarray:
        return np.array(to_numpy(observations) if self._batched else [to_numpy(observations)])

    def reset(self) -> np.ndarray:
        """Start an episode in every copy."""
        self._landing = self._condition = None
        result = self._call("reset")
        if any(layer.tap is None for layer in layers_of(self.env) if is_core(layer)):
            raise self.refusal("it makes a new env at each reset", "pass one of the envs that it makes")
        for core, stream in zip(self._cores, self._streams, strict=True):
            core.np_random = stream  # episodes stay independent, even if a wrapper seeds each alike
        if not self._was_reset:
            raise self.refusal("its reset does not reset the line")
        if self.states.any() or self.line_steps.any():
            raise self.refusal("its episodes do not start from the empty line, which is where a score starts")
        observations = result if self._sb3 else result[0]
        self.native = _converter(observations)
        return self._batch(observations)

    def step(
        self, actions: np.ndarray, landing: np.ndarray | None = None, condition: int | None = None
    ) -> np.ndarray | None:
        """The next observations, or None if an episode was cut short.

        `landing` dictates the next states, and `condition` their machines' condition alone.
        """
        self._landing, self._condition = landing, condition
        actions = actions.astype(self.action_space.dtype).reshape(self.copies, *self.action_space.shape)
        sent = self.native(actions) if self.native else actions
        observations, *outcome = self._call("step", sent if self._batched else sent[0])
        self.rewards = outcome[0]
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
        """The states and what the line got, by step and copy. The line's steps count, not the wrappers'."""
        visited, rates = np.empty((steps + 1, self.copies), np.int32), np.empty((steps + 1, self.copies))
        clock, copies = np.zeros(self.copies, dtype=np.intp), np.arange(self.copies)

        def listen(rows: slice, states: np.ndarray, heard: np.ndarray) -> None:
            at = np.minimum(clock[rows], steps), copies[rows]
            visited[at], rates[at] = states, heard
            clock[rows] += 1

        seen: np.ndarray | None = self.reset()
        self._listener, calls = listen, 0
        while clock.min() < steps:
            if seen is None or (calls := calls + 1) > 100 * steps:
                why = f"it ends episodes after {clock.min()} of the line's steps, and a score needs {steps}"
                raise self.refusal(why, "pass the env without that limit")
            seen = self.step(act(seen))
        return visited[:steps], rates[:steps]

    def masks(self) -> np.ndarray | None:
        """The actions allowed in each copy, if the env says, as sb3-contrib reads them."""
        if not self.has_masks:
            return None
        owners = list(filter(_has_masks, self.layers))
        outermost = owners[:1] if hasattr(owners[0], "num_envs") else owners[:: len(owners) // self.copies]
        return np.array([each.action_masks() for each in outermost], dtype=bool).reshape(self.copies, -1)
