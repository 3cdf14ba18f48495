"""Earlier module names, which stored models and programs still refer to."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

# By earlier module: where its names are now, and which of them are kept.
_MOVED = {
    "sb3": ("learning.sb3_training", ["Decay"]),
    "soap": ("learning.soap", ["Soap"]),
    "dqn_parts": ("learning.dqn_parts", ["DuelingPolicy", "DuelingTowers", "PairedBuffer"]),
    "storage": ("runs.storage", ["file_name"]),
}


def register() -> None:
    """Make the earlier modules importable. Their targets, and so torch, load only when a name is used."""
    for earlier in _MOVED:
        module = ModuleType(f"{__package__}.{earlier}")
        vars(module)["__getattr__"] = partial(_find, earlier)
        sys.modules[module.__name__] = module


def _find(earlier: str, name: str) -> Any:
    current, kept = _MOVED[earlier]
    if name not in kept:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__package__}.{current}"), name)
