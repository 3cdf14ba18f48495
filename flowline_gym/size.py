"""Counting a line's states, so that one too large is refused before anything is allocated."""

import math
import os

from flowline_gym.errors import InputError
from flowline_gym.line import Line, Station

LIMIT_VARIABLE = "FLOWLINE_MAX_STATES"
DEFAULT_LIMIT = 5_000_000
EVENTS_PER_STATE = 20  # the limit allows this many; a line with more gets fewer states in proportion


def _condition_count(station: Station) -> float:
    """Ways to put identical machines up or in a repair phase; infinite where that is astronomical."""
    slots = sum(failure.repair_phases for failure in station.failures)
    fewer, total = min(slots, station.machines), slots + station.machines
    return math.inf if fewer * math.log10(total) > 100 else math.comb(total, fewer)


def _move_count(station: Station) -> int:
    slots = sum(failure.repair_phases for failure in station.failures)
    return len(station.failures) + min(slots, station.machines)


def _limit() -> float:
    text = os.environ.get(LIMIT_VARIABLE, str(DEFAULT_LIMIT))
    try:
        if float(text) >= 1:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{LIMIT_VARIABLE}: must be a number of at least 1, not {text!r}")


def check_size(line: Line) -> None:
    """Refuse a line past the limit on states, naming the field that contributes most."""
    buffer = "max_jobs" if line.given_max_jobs else f"max_jobs (by default {line.max_jobs:,.6g} here)"
    factors = {
        buffer: line.max_jobs + 1 / line.station2.phases,
        "station1.phases": float(line.station1.phases),
        "station2.phases": float(line.station2.phases),
    }
    for name, station in (("station1", line.station1), ("station2", line.station2)):
        fields = f"{name}.machines, or the number of its failures or their repair_phases"
        factors[fields] = float(_condition_count(station))
    states = math.prod(factors.values())
    events = 3 + _move_count(line.station1) + _move_count(line.station2)
    limit = _limit() * min(1.0, EVENTS_PER_STATE / events)
    if states > limit + 0.5:
        count = f"{states:,.0f}" if states < 1e15 else "over 1e15"
        raise InputError(
            f"the line has {count} states, and the limit is {limit:,.0f}; "
            f"lower {max(factors, key=factors.__getitem__)}, "
            f"or raise the limit with the environment variable {LIMIT_VARIABLE}"
        )
