"""Timing, and the rows that the benchmark prints."""

import multiprocessing
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from flowline_baselines import solve
from flowline_baselines.rules import thresholds
from flowline_baselines.solvers import methods
from flowline_gym import load_line
from flowline_gym.chain import tables
from flowline_gym.envs import observations, sampling
from flowline_gym.lines.catalog import LineLike


@dataclass(frozen=True)
class Ratio:
    """Seconds for the same work, ours and a peer's."""

    work: str
    ours: float
    peer_name: str
    peer: float


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The wall time of one call, and its result."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def best_of(*functions: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each function's least time. They take turns, so that a busy spell hits all alike."""
    times = [[timed(function)[0] for function in functions] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def forget() -> None:
    """Empty our caches, so that each timing builds and solves afresh."""
    for module in (tables, methods, observations, sampling, thresholds):
        for each in vars(module).values():
            if hasattr(each, "cache_clear"):
                each.cache_clear()


def require_agreement(what: str, ours: float, theirs: float, tolerance: float) -> None:
    """Stop the benchmark if a peer's answer is not ours."""
    if not abs(ours - theirs) <= tolerance:
        raise SystemExit(f"{what} disagrees: {theirs} against our {ours}, beyond {tolerance:g}")


class Solved(NamedTuple):
    """One solve in a fresh process."""

    states: int
    seconds: float
    mebibytes: float  # the whole process's peak
    value: float
    error_bound: float


def _solve(line: LineLike, fit: bool) -> Solved:
    seconds, solution = timed(lambda: methods.solve_fitted(load_line(line)) if fit else solve(line))
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())  # Linux; in KiB
    return Solved(solution.chain.size, seconds, int(peak[0]) / 1024, solution.value, solution.error_bound)


def solved_afresh(line: LineLike, *, fit: bool = False) -> Solved:
    """From a line or its file to the solution, with empty caches; with `fit`, finding the buffer too."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_solve, (line, fit))
