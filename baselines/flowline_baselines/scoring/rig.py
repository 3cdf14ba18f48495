"""A user's env of any kind as one thing to reset and step, with a tap on the line beneath it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from flowline_baselines.scoring.borrowing import borrowed, is_env, layers_of
from flowline_gym import FlowlineEnv, InputError
from flowline_gym.core import Core
from flowline_gym.task import Task

# What `gymnasium.make` and SB3 put round every env. A stack of exactly these is spared the tours of all
# states.
_PLAIN = {
    "flowline_gym.env.FlowlineEnv",
    "flowline_gym.vector.FlowlineVectorEnv",
    "flowline_agents.learning.adapter.FlowlineVecEnv",
    "gymnasium.wrappers.common.TimeLimit",
    "stable_baselines3.common.monitor.Monitor",
    "stable_baselines3.common.vec_env.dummy_vec_env.DummyVecEnv",
}


def _is_plain(layer: Any) -> bool:
    patched = any(callable(getattr(type(layer), name, None)) for name in vars(layer))
    return f"{type(layer).__module__}.{type(layer).__qualname__}" in _PLAIN and not patched


class OutOfSightError(InputError):
    """The env holds no Flowline env in this process."""


def remote_task(env: Any) -> Task | None:
    """The line and modes of a vector env whose copies run in other processes."""
    layers = layers_of(env)
    if any(isinstance(layer, Core) for layer in layers) or not hasattr(layers[-1], "get_attr"):
        return None
    remote = layers[-1]
    if getattr(remote, "closed", False) or not getattr(remote, "has_attr", lambda name: True)("task"):
        return None
    task = remote.get_attr("task")[0]
    return task if isinstance(task, Task) else None


class Rig:
    """An env with `copies` rows in every batch. After each call, `states` holds the line's true states."""

    def __init__(self, env: Any, *, masked: bool = False) -> None:
        self.env: Any = env if is_env(env) else FlowlineEnv(env)
        self.layers = layers_of(self.env)
        self._cores = [layer for layer in self.layers if isinstance(layer, Core)]
        if not self._cores:
            raise OutOfSightError(
                f"env: a {type(env).__name__} does not show a Flowline env in this process; "
                "pass one copy of the env, with the same wrappers"
            )
        self.task = self._cores[0].task
        self._sb3, self._batched = hasattr(type(self.env), "step_wait"), hasattr(self.env, "num_envs")
        self._sb3 &= not isinstance(self.env, gymnasium.vector.VectorEnv)
        self._edges = np.cumsum([0, *(getattr(core, "num_envs", 1) for core in self._cores)])
        self.copies: int = getattr(self.env, "num_envs", 1)
        if self.copies != self._edges[-1] or len({core.task.settings for core in self._cores}) > 1:
            raise self.refusal("its copies are not all one line in one mode", "pass one copy of the env")
        prefix = "single_" if self._batched and not self._sb3 else ""
        self.observation_space = getattr(self.env, f"{prefix}observation_space", None)
        self.action_space: Any = getattr(self.env, f"{prefix}action_space", None)
        for space in (self.observation_space, self.action_space):
            if not isinstance(space, gymnasium.Space) or space.shape is None:
                raise self.refusal("its observations or actions are not arrays in a Gymnasium space")
        # A policy that reads no masks may take any action, and so must the probes.
        self.has_masks = masked and any("action_masks" in dir(each) for each in self.layers)
        self.plain = all(map(_is_plain, self.layers)) and not self.has_masks

        self.states, self.rates = np.zeros(self.copies, dtype=np.intp), np.zeros(self.copies)
        self.line_steps = np.zeros(self.copies, dtype=np.intp)  # taken within the last call
        self.listener: Callable[[slice, np.ndarray, np.ndarray], None] | None = None  # hears each of those
        self._landing: np.ndarray | None = None
        self._was_reset = False
        self._streams: list[np.random.Generator] = []

    def refusal(self, reason: str, advice: str = "") -> InputError:
        """The error for an env that cannot be scored through."""
        advice = advice or "pass the env without that wrapper, and a function that does its work"
        return InputError(
            f"env: a policy cannot be scored through {type(self.env).__name__}, because {reason}; {advice}"
        )

    @contextmanager
    def running(self, seed: int = 0) -> Iterator[None]:
        """Borrow the env. It may be reset and stepped only inside this block."""
        with borrowed(self.layers, seed):
            self._streams = np.random.default_rng(seed).spawn(len(self._cores))
            for core, start, stop in self._spans():
                core.tap = partial(self._tap, slice(start, stop))
            yield

    def _tap(self, rows: slice, states: Any, rates: Any, reached: np.ndarray) -> np.ndarray:
        if states is None:
            self._was_reset = True
        else:
            self.line_steps[rows] += 1
            self.rates[rows] = rates
            if self.listener:
                self.listener(rows, states, rates)
            reached = reached if self._landing is None else self._landing[rows]
        self.states[rows] = reached
        return reached

    def _call(self, method: str, *arguments: Any) -> Any:
        self.line_steps[:], self._was_reset = 0, False
        try:
            return getattr(self.env, method)(*arguments)
        except Exception as error:
            raise self.refusal(f"its {method} raised {type(error).__name__}: {error}") from error

    def _batch(self, observations: Any) -> np.ndarray:
        return np.array(observations if self._batched else [observations])

    def reset(self) -> np.ndarray:
        """Start an episode in every copy."""
        self._landing = None
        result = self._call("reset")
        for (core, _, _), stream in zip(self._spans(), self._streams, strict=True):
            core.np_random = stream  # episodes stay independent, even if a wrapper seeds each alike
        if self.states.any() or self.line_steps.any() or not self._was_reset:
            raise self.refusal("its episodes do not start from the empty line, which is where a score starts")
        return self._batch(result if self._sb3 else result[0])

    def step(self, actions: np.ndarray, landing: np.ndarray | None = None) -> np.ndarray | None:
        """The next observations, or None if an episode was cut short. `landing` dictates the next states."""
        self._landing = landing
        actions = actions.astype(self.action_space.dtype).reshape(self.copies, *self.action_space.shape)
        observations, *outcome = self._call("step", actions if self._batched else actions[0])
        if self._sb3:
            ended = outcome[1].any()
            terminated = ended and any(
                not outcome[2][copy].get("TimeLimit.truncated") for copy in np.flatnonzero(outcome[1])
            )
        else:
            terminated, ended = (any(flags) if self._batched else flags for flags in outcome[1:3])
        if terminated:
            raise self.refusal("it terminates episodes, and the line's task never ends")
        if self._was_reset and not ended:
            raise self.refusal("it resets the line in mid-episode")
        if not ended and any(
            (np.atleast_1d(core.state_number) != self.states[start:stop]).any()
            for core, start, stop in self._spans()
        ):
            raise self.refusal("it moves the line to other states")
        return None if ended else self._batch(observations)

    def _spans(self) -> Iterator[tuple[Any, int, int]]:
        return zip(self._cores, self._edges, self._edges[1:], strict=False)

    def masks(self) -> np.ndarray | None:
        """The actions allowed in each copy, if the env says, as sb3-contrib reads them."""
        if not self.has_masks:
            return None
        owners = [each for each in self.layers if "action_masks" in dir(each)]
        outermost = owners[:1] if hasattr(owners[0], "num_envs") else owners[:: len(owners) // self.copies]
        return np.array([each.action_masks() for each in outermost], dtype=bool).reshape(self.copies, -1)
