"""The lines on which policies are scored through every entry point."""

from support import FAMILIES

LINES = FAMILIES["stations"]
