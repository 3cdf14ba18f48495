"""Running a user's env, and giving it back as it was.

The env itself runs, not a copy, so a wrapper or a policy with its own handle on it behaves as it really
would. Each layer's attributes are swapped for copies meanwhile, and the originals are never touched.
"""

import copy
import math
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from flowline_gym.core import Core
from flowline_gym.usage import ignoring_uses


class _Silent:
    """Stands in for a recorder: it takes any call, and does nothing."""

    def __getattr__(self, name: str) -> "_Silent":
        return self

    def __call__(self, *args: Any, **kwargs: Any) -> "_Silent":
        return self


def _never(*_: Any) -> bool:
    return False


# The switches of our own and the libraries' wrappers: statistics are frozen, nothing is recorded, and
# episodes neither end nor start elsewhere. Nothing is trusted for being here; a wrapper is judged by what it
# then does.
_SWITCHES: dict[str, Any] = {
    **dict.fromkeys(["training", "_update_running_mean", "recording", "active"], False),
    **dict.fromkeys(["episode_trigger", "step_trigger", "record_video_trigger"], _never),
    "_storage": _Silent(),
    "_max_episode_steps": math.inf,
    "max_episode_steps": None,
    "allow_early_resets": True,
}
_LIBRARIES = ("flowline_", "gymnasium.", "stable_baselines3.", "sb3_contrib.", "minari.")
# A home-made wrapper has only these of theirs, and its attributes may mean anything.
_BARE_BASES = (
    "gymnasium.core",
    "gymnasium.utils",
    "gymnasium.vector.vector_env",
    "stable_baselines3.common.vec_env.base_vec_env",
)


def layers_of(env: Any) -> list[Any]:
    """An env and every env that it holds, outermost first."""
    found = {id(env): env}

    def visit(layer: Any) -> None:
        for value in () if isinstance(layer, Core) else list(getattr(layer, "__dict__", {}).values()):
            for inner in value if isinstance(value, list | tuple) else [value]:
                if not is_env(inner):
                    break
                if id(inner) not in found:
                    found[id(inner)] = inner
                    visit(inner)

    visit(env)
    return list(found.values())


def is_env(thing: Any) -> bool:
    """Whether something can be reset and stepped."""
    return hasattr(type(thing), "step") and hasattr(type(thing), "reset") and hasattr(thing, "__dict__")


@contextmanager
def borrowed(layers: list[Any], seed: int) -> Iterator[None]:
    """Inside, the layers may be stepped at will and the global random generators are seeded."""
    with ExitStack() as undo:
        undo.enter_context(ignoring_uses())
        _seed_globals(seed, undo)
        shared = {id(layer): layer for layer in layers}
        for layer in layers:
            copies = {name: _stand_in(value, shared, undo) for name, value in vars(layer).items()}
            undo.callback(object.__setattr__, layer, "__dict__", vars(layer))
            object.__setattr__(layer, "__dict__", copies | _switched(layer))
        yield


def _switched(layer: Any) -> dict[str, Any]:
    """The attributes that a layer has while it is borrowed, in place of its own."""
    modules = [kind.__module__ for kind in type(layer).__mro__]
    if not any(module.startswith(_LIBRARIES) and not module.startswith(_BARE_BASES) for module in modules):
        return {}
    changes = {name: value for name, value in _SWITCHES.items() if name in vars(layer)}
    if isinstance(layer, Core) and vars(layer).get("render_mode") == "human":
        changes["render_mode"] = None
    if hasattr(type(layer), "_render_frame"):  # Gymnasium's HumanRendering would open a window
        changes["_render_frame"] = _never
    return changes


def _stand_in(value: Any, shared: dict[int, Any], undo: ExitStack) -> Any:
    """A copy of a value. What cannot be copied is silenced if it writes, and else shared."""
    if isinstance(value, FunctionType) and id(value) not in shared:
        shared[id(value)] = value
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                undo.callback(setattr, cell, "cell_contents", cell.cell_contents)
                cell.cell_contents = _stand_in(cell.cell_contents, shared, undo)
    if isinstance(value, FunctionType | ModuleType):
        return value
    known = len(shared)
    try:
        return copy.deepcopy(value, shared)
    except Exception:
        for half_made in list(shared)[known:]:
            del shared[half_made]
        return _Silent() if any(name.startswith(("write", "flush")) for name in dir(value)) else value


def _seed_globals(seed: int, undo: ExitStack) -> None:
    undo.callback(random.setstate, random.getstate())
    undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002 (users' code draws on it)
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        torch.default_generator.manual_seed(seed)
