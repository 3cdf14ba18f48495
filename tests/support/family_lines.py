"""A small family of lines."""

from support import FAMILIES

LINES = FAMILIES["stations"]
