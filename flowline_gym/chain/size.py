"""Counting a line's states, so that one too large is refused before anything is allocated."""

import math
import os

from flowline_gym.chain.kinds import LAYOUTS
from flowline_gym.errors import InputError
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.machines import Machines

LIMIT_VARIABLE = "FLOWLINE_MAX_STATES"
DEFAULT_LIMIT = 5_000_000
PAIRS_PER_STATE = 6  # scoring allows this many pairs of a state and an action, for each state of the limit
EVENTS_PER_STATE = 20  # the limit allows this many; a line with more gets fewer states in proportion


def _condition_count(station: Machines) -> float:
    """Ways to put identical machines up or in a repair phase; infinite where that is astronomical."""
    slots = sum(failure.repair_phases for failure in station.failures)
    fewer, total = min(slots, station.machines), slots + station.machines
    return math.inf if fewer * math.log10(total) > 100 else math.comb(total, fewer)


def _move_count(station: Machines) -> int:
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


def _factors(line: BaseLine) -> dict[str, float]:
    """Numbers whose product is the count of states, by the field of the line that each comes from."""
    layout = LAYOUTS[line.kind]
    factors = layout.size_factors(line)
    for path, station in zip(layout.station_paths(line), line.machine_groups.values(), strict=True):
        fields = f"{path}.machines, or the number of its failures or their repair_phases"
        factors[fields] = float(_condition_count(station))
    return factors


def _limit_for(line: BaseLine) -> float:
    events = 1 + LAYOUTS[line.kind].move_count(line) + sum(map(_move_count, line.machine_groups.values()))
    events += len(line.actions) - 2  # a solution and an env each keep some figures for every action
    return _limit() * min(1.0, EVENTS_PER_STATE / events)


def state_count(line: BaseLine) -> float:
    """How many states a line has, without building them."""
    return math.prod(_factors(line).values())


def within_limit(line: BaseLine) -> bool:
    """Whether a line's chain may be built."""
    return state_count(line) <= _limit_for(line) + 0.5


def check_scoring_size(line: BaseLine) -> None:
    """Refuse to score on a line whose tables by state and action would not fit. A score makes several."""
    pairs, most = state_count(line) * len(line.actions), _limit() * PAIRS_PER_STATE
    if within_limit(line) and pairs > most:
        raise InputError(
            f"the line has {state_count(line):,.0f} states and {len(line.actions)} actions, and a policy can "
            f"be scored on up to {most:,.0f} pairs of them; lower max_jobs, or raise the limit of "
            f"{_limit():,.0f} states with the environment variable {LIMIT_VARIABLE}"
        )


def check_size(line: BaseLine, count: int = 1) -> None:
    """Refuse a line, or `count` of its size, past the limit on states. Names what contributes most."""
    if within_limit(line):
        if count > (most := (_limit_for(line) + 0.5) // state_count(line)):
            raise InputError(
                f"lines: {count:,} lines of {state_count(line):,.0f} states pass the limit of "
                f"{_limit_for(line):,.0f} in all; use at most {most:,.0f}, "
                f"lower max_jobs, or raise the limit with the environment variable {LIMIT_VARIABLE}"
            )
        return
    states, factors = state_count(line), _factors(line)
    shown = f"{states:,.0f}" if states < 1e15 else "over 1e15"
    message = (
        f"the line has {shown} states, and the limit is {_limit_for(line):,.0f}; "
        f"lower {max(factors, key=factors.__getitem__)}, "
        f"or raise the limit with the environment variable {LIMIT_VARIABLE}"
    )
    if line.given_max_jobs is None and within_limit(line.updated({"max_jobs": 1})):
        message += ". flowline_baselines.fit_buffer(line) returns the line with a max_jobs that suffices"
    raise InputError(message)
