"""A user's env of any kind, taken apart into its layers. Nothing here resets or steps it."""

import threading
from functools import cached_property
from typing import Any, cast

import gymnasium
import numpy as np

from flowline_baselines.scoring.env.known_layers import Effect, effect_of
from flowline_baselines.scoring.env.packing import Packing, is_made_of_arrays
from flowline_baselines.scoring.env.remote import WHAT_TO_PASS, NoLocalEnvError, local_copies
from flowline_gym import FlowlineEnv, FlowlineFamilyEnv, InputError
from flowline_gym.envs.masks import is_sb3_env
from flowline_gym.envs.stacks import is_core, is_env, layers_of, time_limit_of
from flowline_gym.envs.task import Task
from flowline_gym.lines.base_line import BaseLine

# Scoring changes an env and the global random generators while it lasts, so threads take turns.
SCORING_LOCK = threading.RLock()


class CannotScoreError(InputError):
    """A refusal of an env. It may be raised beneath the user's wrappers, and must pass through them."""


class EnvStack:
    """A Gymnasium env, a Gymnasium vector env or an SB3 `VecEnv`, seen as a batch of `copies` rows.

    Attributes:
        given: the env as it was passed; for a line or a task, a new env that stands for it.
        env: the same; but if its copies run in other processes, a copy of it in this one.
        layers: every wrapper and env in it, outermost first.
        cores: the Flowline envs among those.
        task: their line and modes.
        binary: whether the actions are 0 and 1.
        action_count: on a line with more than two actions, how many the env numbers from 0; otherwise 0.
        time_limit: the steps after which it truncates an episode.
    """

    def __init__(self, env: Any, *, masked: bool = False, info_masks: bool = True) -> None:
        """Action masks are read only if `masked`, and those in the env's `info` only if `info_masks`."""
        with SCORING_LOCK:
            self.given: Any = _as_env(env)
            self.local_copies = local_copies(self.given)
            self.env = self.local_copies.get(id(self.given), self.given)
            self.layers = [layer for layer in layers_of(self.given) if id(layer) not in self.local_copies]
            self.layers += [layer for copy in self.local_copies.values() for layer in layers_of(copy)]
            self.cores = [layer for layer in self.layers if is_core(layer)]
            self.time_limit = time_limit_of(self.layers)
            self.copies: int = getattr(self.env, "num_envs", 1)
            self._check_cores()
            self.task: Task = self.cores[0].task
        self.is_sb3, self.is_batched = is_sb3_env(self.env), hasattr(self.env, "num_envs")
        self.masked, self.info_masks = masked, info_masks and not self.is_sb3

        prefix = "single_" if self.is_batched and not self.is_sb3 else ""
        self.observation_space: Any = getattr(self.env, f"{prefix}observation_space", None)
        self.action_space: Any = getattr(self.env, f"{prefix}action_space", None)
        if not is_made_of_arrays(self.observation_space) or getattr(self.action_space, "shape", None) is None:
            raise self.refusal("its observations or actions are not arrays in a Gymnasium space")
        self.packing = Packing(cast(gymnasium.Space, self.observation_space))
        space, dispatches = self.action_space, self.task.chain.choices.count > 2
        self.binary = space == gymnasium.spaces.Discrete(2) and not dispatches
        is_numbered = space == gymnasium.spaces.Discrete(getattr(space, "n", 1))
        self.action_count = int(getattr(space, "n", 0)) if dispatches and is_numbered else 0

    def _check_cores(self) -> None:
        if not self.cores:
            raise NoLocalEnvError(
                f"env: a {type(self.given).__name__} does not show a Flowline env in this process; "
                f"{WHAT_TO_PASS}"
            )
        here = sum(getattr(core, "num_envs", 1) for core in self.cores)
        if here < self.copies:
            raise NoLocalEnvError(
                f"env: this {type(self.given).__name__} has {self.copies} copies, and only {here} can be "
                f"found in this process. The others cannot be watched where they run; {WHAT_TO_PASS}"
            )
        if here > self.copies:
            raise self.refusal(f"it holds {here} Flowline envs, and shows {self.copies}", WHAT_TO_PASS)
        if len({core.task.settings for core in self.cores}) > 1:
            raise self.refusal("its copies are not all one line in one mode", WHAT_TO_PASS)

    @cached_property
    def effects(self) -> list[Effect] | None:
        """What each layer does, from the Flowline env outwards; None unless all of them are known."""
        with SCORING_LOCK:
            effects, level = [], [self.env]
            while level:
                if (effect := _shared_effect(level)) is None:
                    return None
                effects.append(effect)
                level = [self.local_copies.get(id(env), env) for layer in level for env in _beneath(layer)]
        return effects[::-1]

    @property
    def is_bare(self) -> bool:
        """Whether no layer can change an observation, an action or a reward."""
        return self.effects is not None and all(effect.changes_nothing for effect in self.effects)

    def fix_line(self, line: BaseLine | None) -> None:
        """Score a family's env on only this `line`. Without a line, a family is refused."""
        self.task = self.task.narrowed(line) if line else self.task
        if len(self.task.lines) > 1:
            raise InputError(
                f"env: it is a family of {len(self.task.lines)} lines, each with its own optimum; "
                "use flowline_baselines.evaluate_family(policy, env), or ExactGapCallback(lines=...)"
            )

    def refusal(self, reason: str, advice: str = "") -> InputError:
        """The error to raise for an env that a policy cannot be scored through."""
        advice = advice or "pass the env without that wrapper, and a function that does its work"
        return CannotScoreError(
            f"env: a policy cannot be scored through {type(self.given).__name__}, because {reason}; {advice}"
        )


def _beneath(layer: Any) -> list[Any]:
    """The envs that a known layer steps: one for a wrapper, and each copy for a vector env."""
    attributes = vars(layer)
    return attributes.get("envs") or [attributes[name] for name in ("env", "venv") if name in attributes]


def _shared_effect(copies: list[Any]) -> Effect | None:
    """The effect of one layer, if it is known and is the same in every copy of a vector env."""
    first, effect = copies[0], effect_of(copies[0])
    if effect is None:
        return None
    for other in copies[1:]:
        own = effect_of(other) if type(other) is type(first) else None
        if own is None or not all(map(np.array_equal, own.settings, effect.settings)):
            return None
        if (other.observation_space, other.action_space) != (first.observation_space, first.action_space):
            return None
    return effect


def _as_env(env: Any) -> Any:
    """An env with `reset` and `step`. A task, a line, a list of lines or the JAX env gives a new one."""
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
