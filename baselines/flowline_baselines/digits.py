"""Figures as text, with enough digits to tell them apart."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise


def percent(share: float | None, digits: int = 3) -> str:
    """A share as a percentage, with more decimals if it would otherwise show under two digits; or a dash."""
    if share is None:
        return "–"
    number = 100 * share + 0.0
    if number and abs(number) < 1e-6:
        return f"{number:.{max(digits - 2, 1)}e}%"
    needed = 1 - math.floor(math.log10(abs(number))) if number and digits else 0
    return f"{number:.{max(digits, needed)}f}%"


def _told_apart(
    numbers: Sequence[float | None], write: Callable[[float, int], str], precisions: range, same: float
) -> list[str]:
    """At the first precision that parts all numbers, but for those within the share `same` of each other."""
    neighbours = pairwise(sorted(number for number in numbers if number is not None))
    distinct = [(low, high) for low, high in neighbours if not math.isclose(low, high, rel_tol=same)]
    for precision in precisions:
        if all(write(low, precision) != write(high, precision) for low, high in distinct):
            break
    return ["–" if number is None else write(number, precision) for number in numbers]


def percents(shares: Sequence[float | None]) -> list[str]:
    """A column of shares. Those of 100% and over need fewer decimals to be told from the rest."""

    def write(share: float, digits: int) -> str:
        return percent(share, digits if abs(share) < 1 else digits - 2)

    return _told_apart(shares, write, range(3, 8), same=1e-3)


def values(numbers: Sequence[float | None]) -> list[str]:
    """A column of values, none in scientific notation unless it is tiny or vast."""

    def write(number: float, digits: int) -> str:
        return f"{number:#.{digits}g}".rstrip(".") if number else "0"

    largest = max((abs(number) for number in numbers if number), default=1.0)
    least = min(max(6, math.floor(math.log10(largest)) + 1), 12)
    return _told_apart(numbers, write, range(least, 13), same=1e-9)


def captured(share: float | None) -> str:
    """`Score.information_captured`, whose size says nothing once it is negative."""
    return (
        "worse than static" if share is not None and share < -1e-6 else percent(share and max(share, 0.0), 0)
    )
