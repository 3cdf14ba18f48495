"""Counts and lists in sentences."""

from collections.abc import Sequence


def counted(number: int, thing: str) -> str:
    """Such as "1 line" or "2 lines"."""
    return f"{number:,} {thing}{'s' * (number != 1)}"


def listed(parts: Sequence[str], most: int | None = None) -> str:
    """Such as "a, b and c". Past the `most` that may be named, the rest are counted."""
    if most and len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def short_count(steps: float) -> str:
    """Such as 100k or 1M, to three digits."""
    steps = float(f"{steps:.3g}")
    for unit, letter in ((1e6, "M"), (1e3, "k")):
        if steps >= unit:
            return f"{steps / unit:g}{letter}"
    return f"{steps:g}"


def gamma_text(gamma: float) -> str:
    """A discount, with enough digits to tell it from 1."""
    return next(text for digits in range(4, 18) if (text := f"{gamma:.{digits}g}") != "1" or gamma == 1)
