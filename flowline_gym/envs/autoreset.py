"""Gymnasium's `AutoresetMode`, with a stand-in for Gymnasium 1.0, which has none."""

from enum import Enum
from typing import Any

import numpy as np
from gymnasium import vector

from flowline_gym.errors import require_choice

AutoresetMode: Any = getattr(vector, "AutoresetMode", None) or Enum(
    "AutoresetMode", {"NEXT_STEP": "NextStep", "SAME_STEP": "SameStep", "DISABLED": "Disabled"}
)


def checked_autoreset_mode(mode: Any) -> Any:
    """An `AutoresetMode`, from itself or from its value, such as "SameStep"."""
    value = mode.value if isinstance(mode, AutoresetMode) else mode
    require_choice("autoreset_mode", value, [each.value for each in AutoresetMode])
    return AutoresetMode(value)


def only_for(copies: np.ndarray, info: dict[str, Any]) -> dict[str, Any]:
    """A copy of a vector env's info, whose masks say that only some copies have it."""
    copied: dict[str, Any] = {}
    for key, value in info.items():
        if isinstance(value, dict):
            copied[key] = only_for(copies, value)
        else:
            copied[key] = value & copies if key.startswith("_") else value.copy()
    return copied
