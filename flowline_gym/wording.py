"""Counts and lists in the sentences of messages and reports."""

from collections.abc import Sequence


def counted(number: int, thing: str) -> str:
    """A number with its noun, such as "1 line" or "2 lines"."""
    return f"1 {thing}" if number == 1 else f"{number:,} {thing}s"


def listed(parts: Sequence[str], most: int | None = None) -> str:
    """Join some parts, as in "a, b and c". Past the `most` that may be named, the rest are counted."""
    if most and len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
