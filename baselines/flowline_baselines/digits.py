"""Figures as text."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise


def percent(share: float | None) -> str:
    """The one way to print a gap: two digits, and 0 below a ten-billionth. None is a dash."""
    return "–" if share is None else f"{_two_digits(100 * round(share, 10))}%"


def score_text(score: float | None) -> str:
    """A score, which is shown as 1 only if it is that but for rounding. None is a dash."""
    if score is None:
        return "–"
    if 0.99 < score < 1 - 1e-9:
        return f"{math.floor(1000 * score) / 1000:.3f}"
    return f"{round(score, 2) + 0.0:.2f}" if abs(score) < 10 else _two_digits(score)


def score_interval_text(ends: Sequence[float]) -> str:
    """An interval of scores, with its ends rounded outwards, so that it holds all that it held before."""
    texts = []
    for end, rounding in zip(ends, (math.floor, math.ceil), strict=True):
        decimals = 3 if 0.99 < end < 1 else 2 if abs(end) < 10 else decimals_for_digits(end, 2)
        texts.append(f"{_rounded(end, decimals, rounding):,.{max(decimals, 0)}f}")
    return " to ".join(texts)


def probability_interval_text(ends: Sequence[float]) -> str:
    """The same for a probability, with more digits where an end would otherwise seem to reach one half."""
    texts = score_interval_text(ends).split(" to ")
    for side, (end, rounding) in enumerate(zip(ends, (math.floor, math.ceil), strict=True)):
        for decimals in range(3, 10):
            if float(texts[side]) == 0.5 != end:
                texts[side] = f"{_rounded(end, decimals, rounding):.{decimals}f}"
    return " to ".join(texts)


def outwards(ends: Sequence[float], digits: int) -> list[float]:
    """The ends of an interval, rounded outwards to so many significant digits."""
    return [
        _rounded(end, decimals_for_digits(end, digits), rounding)
        for end, rounding in zip(ends, (math.floor, math.ceil), strict=True)
    ]


def short_count(steps: float) -> str:
    """Such as 100k or 1M, to three digits."""
    steps = float(f"{steps:.3g}")
    for unit, letter in ((1e6, "M"), (1e3, "k")):
        if steps >= unit:
            return f"{steps / unit:g}{letter}"
    return f"{steps:g}"


def decimals_for_digits(number: float, digits: int) -> int:
    """The decimal places that give a number so many significant digits."""
    return digits - 1 - math.floor(math.log10(abs(number) or 1))


def _rounded(number: float, decimals: int, rounding: Callable[[float], int]) -> float:
    """`rounding` is `math.floor` or `math.ceil`. An error in a float's last digits does not move it."""
    return rounding(round(number * 10.0**decimals, 6)) / 10.0**decimals + 0.0


def _two_digits(number: float) -> str:
    rounded = float(f"{number:.2g}") + 0.0
    return f"{rounded:,.10f}".rstrip("0").rstrip(".")


def values(numbers: Sequence[float | None]) -> list[str]:
    """A column of values, with the digits that tell them apart. Only tiny or vast ones get an exponent."""

    def write(number: float, digits: int) -> str:
        return f"{number:#.{digits}g}".rstrip(".") if number else "0"

    largest = max((abs(number) for number in numbers if number), default=1.0)
    least = min(max(6, math.floor(math.log10(largest)) + 1), 12)
    neighbours = pairwise(sorted(number for number in numbers if number is not None))
    distinct = [(low, high) for low, high in neighbours if not math.isclose(low, high, rel_tol=1e-9)]
    for digits in range(least, 13):
        if all(write(low, digits) != write(high, digits) for low, high in distinct):
            break
    return ["–" if number is None else write(number, digits) for number in numbers]


def gamma_text(gamma: float) -> str:
    """A discount, with enough digits to tell it from 1."""
    return next(text for digits in range(4, 18) if (text := f"{gamma:.{digits}g}") != "1" or gamma == 1)
