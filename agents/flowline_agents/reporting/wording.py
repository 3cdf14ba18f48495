"""Counts and lists in sentences."""

from collections.abc import Sequence


def counted(number: int, thing: str) -> str:
    """A number with its noun, such as "1 line" or "2 lines"."""
    return f"{number:,} {thing}{'s' * (number != 1)}"


def listed(parts: Sequence[str], most: int | None = None) -> str:
    """Join some parts, as in "a, b and c". Past the `most` that may be named, the rest are counted."""
    if most and len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def gamma_text(gamma: float) -> str:
    """A discount, with enough digits to tell it from 1."""
    return next(text for digits in range(4, 18) if (text := f"{gamma:.{digits}g}") != "1" or gamma == 1)
