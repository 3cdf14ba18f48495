"""Time and memory against the number of states, as each kind of field grows."""

from collections.abc import Iterator

from benchmarks.timing import Solved, solved_afresh
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine


def _lines() -> dict[str, list[BaseLine]]:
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
        "route": [load_line("mini-fab").updated({"max_jobs": jobs}) for jobs in (7, 13, 22)],
        "repair phases": [
            default.updated({f"station2.failures.{kind}.repair_phases": k for kind in range(3)})
            for k in (37, 370, 3704)
        ],
    }


def rows() -> Iterator[tuple[str, Solved]]:
    """What grows, and the solve of each line."""
    for direction, lines in _lines().items():
        for line in lines:
            yield direction, solved_afresh(line)
