"""The few facts that no library gives by a public call, and that must be looked for in the interpreter."""

import gc
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LIBRARIES = (
    "flowline_gym",
    "flowline_baselines",
    "flowline_agents",
    "gymnasium",
    "stable_baselines3",
    "torch",
)


def is_users_module(name: str | None) -> bool:
    """Whether a module is the user's own, and not an installed library."""
    module = sys.modules.get(name or "__main__")
    if module is None or not name or name == "__main__":
        return True
    if not (file := vars(module).get("__file__")) or name.partition(".")[0] in _LIBRARIES:
        return False
    path = Path(os.path.realpath(file))
    is_installed = any(part in ("site-packages", "dist-packages") for part in path.parts)
    return not (is_installed or path.is_relative_to(os.path.realpath(sysconfig.get_path("stdlib"))))


def callers_locals() -> Iterator[dict[str, Any]]:
    """The local variables of each function that is further up the call stack. Two things are only there.

    An env has no link to its wrappers, and in a vector env's worker process only the worker's loop holds the
    outermost. MaskablePPO does not keep its `use_masking`, and a user's callback that scores the model passes
    on nothing but the model.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield dict(frame.f_locals)


def wrappers_around(env: Any, kind: type) -> list[Any]:
    """The wrappers of one class that lie around an env, which Gymnasium tells nothing of them.

    MO-Gymnasium's `env.unwrapped.pareto_front(gamma)` has no other way to learn the env's time limit.
    """
    return [each for each in gc.get_objects() if issubclass(type(each), kind) and each.unwrapped is env]
