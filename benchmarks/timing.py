"""Timing, and the rows that the benchmark prints."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Ratio:
    """Seconds for the same work, ours and a peer's, and the speed-up that we aim for."""

    work: str
    ours: float
    peer_name: str
    peer: float
    target: float | None = None


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The wall time of one call, and its result."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def best_of(*functions: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each function's least time. They take turns, so that a busy spell hits all alike."""
    times = [[timed(function)[0] for function in functions] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def require_agreement(what: str, ours: float, theirs: float, tolerance: float) -> None:
    """Stop the benchmark if a peer's answer is not ours."""
    if not abs(ours - theirs) <= tolerance:
        raise SystemExit(f"{what} disagrees: {theirs} against our {ours}, beyond {tolerance:g}")
