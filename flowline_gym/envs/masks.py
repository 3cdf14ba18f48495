"""The one place where an env's action masks are read, under any wrappers and by any library's convention."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np

from flowline_gym.envs.stacks import is_core, layers_of
from flowline_gym.errors import InputError

INFO_KEY = "action_mask"  # Gymnasium's convention
METHOD = "action_masks"  # sb3-contrib's


def is_sb3_env(env: Any) -> bool:
    """Whether an env is one of Stable-Baselines3's vector envs."""
    return hasattr(type(env), "step_wait") and not isinstance(env, gymnasium.vector.VectorEnv)


class MaskReader:
    """Reads the masks of a Gymnasium env, a Gymnasium vector env or an SB3 `VecEnv`.

    An env may offer masks by a method, by its `info`, or both. If the two differ, one of them is taken to be
    the Flowline env's own, and the other the user's, which holds.
    """

    def __init__(self, env: Any) -> None:
        self._env, self._copies, self._method = env, getattr(env, "num_envs", 1), _method_of(env)

    def __call__(self, info: Any = None, earlier: np.ndarray | None = None) -> np.ndarray | None:
        """The allowed actions, shape (copies, actions); None if the env offers no masks.

        `info` is that of the last reset or step. Without it, masks are read as sb3-contrib reads them.
        `earlier` has the masks from before that call, for any copy that a vector env's `info` leaves out.
        """
        by_method = None if self._method is None else self._rows(self._method())
        if not isinstance(info, Mapping) or info.get(INFO_KEY) is None:
            return by_method
        by_info = self._rows(info[INFO_KEY])
        if not (told := np.asarray(info.get(f"_{INFO_KEY}", True))).all():
            # After a reset of only some copies, the others still have the masks that they had.
            by_info[~told] = (self.distinct_actions() if earlier is None else earlier)[~told]
        if by_method is None or np.array_equal(by_method, by_info):
            return by_info
        distinct = self.distinct_actions()
        if np.array_equal(by_method, distinct) or np.array_equal(by_info, distinct):
            return by_info if np.array_equal(by_method, distinct) else by_method
        raise InputError(f'env: its {METHOD}() and its info["{INFO_KEY}"] are different masks; keep one')

    def distinct_actions(self) -> np.ndarray:
        """The masks of the Flowline env itself, whatever its wrappers offer."""
        return np.vstack([core.distinct_actions() for core in layers_of(self._env) if is_core(core)])

    def _rows(self, masks: Any) -> np.ndarray:
        return np.array(masks if isinstance(masks, np.ndarray) else list(masks), dtype=bool).reshape(
            self._copies, -1
        )


def _method_of(env: Any) -> Callable[[], Any] | None:
    """A function that gives the masks of all copies, from the outermost layer that has `action_masks`."""
    if is_sb3_env(env):
        return (lambda: env.env_method(METHOD)) if env.has_attr(METHOD) else None
    while not hasattr(env, METHOD) and "env" in vars(env):
        env = env.env
    if hasattr(env, METHOD):
        return getattr(env, METHOD)
    methods = [_method_of(copy) for copy in vars(env).get("envs", ())]
    return (lambda: [method() for method in methods if method]) if methods and all(methods) else None
