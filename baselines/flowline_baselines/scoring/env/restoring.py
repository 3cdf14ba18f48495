"""Running a user's own env, and then putting it back as it was."""

import math
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from flowline_baselines.scoring.env.contents import Contents
from flowline_gym.audit.usage import scoring
from flowline_gym.envs.stacks import Silent, is_core
from flowline_gym.errors import warn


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
def restored_afterwards(layers: list[Any], local_copies: Mapping[int, Any]) -> Iterator[None]:
    """Inside the block, the layers may be stepped freely. Afterwards they hold what they held before.

    `local_copies` gives, by id, the envs that stand in for layers whose copies run in other processes.
    """
    contents = Contents(local_copies)
    try:
        with scoring():
            for layer in reversed(layers):  # from the inside, so that a warning names the right layer
                _note(layer, contents)
            for layer in layers:
                vars(layer).update(_switched(layer))
        yield
    finally:
        contents.write_back()


def _note(layer: Any, contents: Contents) -> None:
    for name, lost in contents.note_attributes_of(layer).items():
        warn(
            f"env: {type(layer).__name__}.{name} holds a {type(lost).__name__}, which can be neither put "
            "back nor silenced, so scoring may change it"
        )


def _switched(layer: Any) -> dict[str, Any]:
    """The attributes that a layer has while it is scored in, such as a normaliser's `training = False`."""
    attributes = vars(layer)
    modules = [kind.__module__ for kind in type(layer).__mro__]
    if not any(module.startswith(_LIBRARIES) and not module.startswith(_BARE_BASES) for module in modules):
        return {}
    changes = {name: value for name, value in _SWITCHES.items() if name in attributes}
    if is_core(layer) and attributes.get("render_mode") == "human":
        changes["render_mode"] = None
    if hasattr(type(layer), "_render_frame"):  # Gymnasium's HumanRendering would open a window
        changes["_render_frame"] = _never
    return changes


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Inside the block, the global random generators are seeded. Users' code may draw on them."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield
