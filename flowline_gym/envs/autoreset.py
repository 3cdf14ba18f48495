"""Gymnasium's `AutoresetMode`, with a stand-in for Gymnasium 1.0, which has none."""

from enum import Enum
from typing import Any

from gymnasium import vector

AutoresetMode: Any = getattr(vector, "AutoresetMode", None) or Enum(
    "AutoresetMode", {"NEXT_STEP": "NextStep", "SAME_STEP": "SameStep", "DISABLED": "Disabled"}
)
