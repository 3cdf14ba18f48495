"""Time and memory against the number of states, as each kind of field grows."""

import multiprocessing
import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import timed
from flowline_baselines import solve
from flowline_gym import Line, load_line


def _lines() -> dict[str, list[Line]]:
    """About 10,000, 100,000 and 1,000,000 states in each direction."""
    default, parallel = load_line(), load_line("parallel-two-failures")
    return {
        "phases": [
            default.updated({"station1.phases": k, "station2.phases": k, "max_jobs": 62}) for k in (6, 20, 64)
        ],
        "buffer": [default.updated({"max_jobs": jobs}) for jobs in (625, 6250, 62_500)],
        "machines": [
            parallel.updated({"station1.machines": first, "station2.machines": second})
            for first, second in ((4, 5), (8, 10), (14, 20))
        ],
        "repair phases": [
            default.updated({f"station2.failures.{kind}.repair_phases": k for kind in range(3)})
            for k in (37, 370, 3704)
        ],
    }


def _measure(line: Line) -> tuple[int, float, float, float]:
    seconds, solution = timed(lambda: solve(line))
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())  # Linux; in KiB
    return solution.chain.size, seconds, int(peak[0]) / 1024, solution.error_bound


def rows() -> Iterator[tuple[str, int, float, float, float]]:
    """(direction, states, seconds to build and solve, peak MiB, error bound), each in a fresh process."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for direction, lines in _lines().items():
            for line in lines:
                yield direction, *pool.apply(_measure, (line,))
