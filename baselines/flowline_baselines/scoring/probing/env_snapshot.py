"""Running a user's env, and then putting it back exactly as it was.

The env itself runs, and not a copy, so a wrapper or a policy with its own reference to it behaves as it
really would. Meanwhile each layer's attributes are swapped for copies, and the originals are never touched.
"""

import math
import random
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from flowline_gym.audit.usage import scoring
from flowline_gym.envs.stacks import Copier, Silent, is_core
from flowline_gym.errors import warn

SNAPSHOT_LOCK = threading.RLock()  # one thread at a time may swap attributes and seed the global generators


def _never(*_: Any) -> bool:
    return False


# The switches of our own and the libraries' wrappers: statistics are frozen, nothing is recorded, and
# episodes neither end nor start elsewhere. Nothing is trusted for being here; a wrapper is judged by what it
# then does.
_SWITCHES: dict[str, Any] = {
    **dict.fromkeys(["training", "_update_running_mean", "recording", "active"], False),
    **dict.fromkeys(["episode_trigger", "step_trigger", "record_video_trigger"], _never),
    "_storage": Silent(),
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


@contextmanager
def snapshot(layers: list[Any], local_copies: Mapping[int, Any], seed: int) -> Iterator[None]:
    """Inside the block, the layers may be stepped freely and the global random generators are seeded.

    `local_copies` gives, by id, the envs that stand in for layers whose copies run in other processes.
    """
    with ExitStack() as undo:
        with scoring():
            _seed_globals(seed, undo)
            attribute_copies = _AttributeCopies(
                {id(layer): layer for layer in layers} | dict(local_copies), undo
            )
            for layer in layers:
                attributes, switched = vars(layer), _switched(layer)
                copies = {
                    name: attribute_copies.of(layer, name) for name in attributes if name not in switched
                }
                undo.callback(object.__setattr__, layer, "__dict__", attributes)
                object.__setattr__(layer, "__dict__", copies | switched)
        with scoring(users_code=True):
            yield


def _switched(layer: Any) -> dict[str, Any]:
    """The attributes that a layer gets during a snapshot, such as a normaliser's `training = False`."""
    attributes = vars(layer)
    changes = {
        name: attributes[name] for name in ("class_attributes",) if name in attributes
    }  # SB3's table of methods
    modules = [kind.__module__ for kind in type(layer).__mro__]
    if not any(module.startswith(_LIBRARIES) and not module.startswith(_BARE_BASES) for module in modules):
        return changes
    changes |= {name: value for name, value in _SWITCHES.items() if name in attributes}
    if is_core(layer) and attributes.get("render_mode") == "human":
        changes["render_mode"] = None
    if hasattr(type(layer), "_render_frame"):  # Gymnasium's HumanRendering would open a window
        changes["_render_frame"] = _never
    return changes


class _AttributeCopies:
    """Copies of the layers' attributes, and of what their functions close over."""

    def __init__(self, shared: Mapping[int, Any], undo: ExitStack) -> None:
        self._shared, self._undo, self._copy = shared, undo, Copier(shared)
        self._swapped: set[int] = set()

    def of(self, layer: Any, name: str) -> Any:
        """A copy of one attribute of a layer, with a warning if some part of it cannot be copied."""
        copied = self._of(vars(layer)[name])
        while self._copy.closures:
            for cell in self._copy.closures.pop().__closure__ or ():
                if id(cell) not in self._swapped:
                    self._swapped.add(id(cell))
                    with suppress(ValueError):  # an empty cell
                        self._undo.callback(setattr, cell, "cell_contents", cell.cell_contents)
                        cell.cell_contents = self._of(cell.cell_contents)
        if self._copy.uncopied:
            warn(
                f"env: {type(layer).__name__}.{name} holds a {type(self._copy.uncopied[0]).__name__}, which "
                "can be neither copied nor silenced, so scoring may change it"
            )
            self._copy.uncopied.clear()
        return copied

    def _of(self, value: Any) -> Any:
        try:
            return self._copy(value)
        except Exception:
            self._copy = Copier(self._shared)
            self._copy.uncopied.append(value)
            return value


def _seed_globals(seed: int, undo: ExitStack) -> None:
    undo.callback(random.setstate, random.getstate())
    undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002 (users' code draws on it)
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        torch.default_generator.manual_seed(seed)
