"""A line's actions: whether to release, and the order in which each station serves its steps."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import permutations, product
from typing import NamedTuple

MOST_ACTIONS = 512


class Action(NamedTuple):
    """`order` has all the route's steps, counted from 0, each before those that it beats at its station."""

    release: bool
    order: tuple[int, ...]


def action_count(stations: Sequence[str]) -> int:
    """How many actions dispatching gives, from the station of each step."""
    orders = math.prod(map(math.factorial, Counter(stations[1:]).values()))
    return orders * (1 + stations.count(stations[0]))


def fixed_actions(steps: int) -> tuple[Action, ...]:
    """To hold back and to release, with the last step served first."""
    return tuple(Action(release, tuple(reversed(range(steps)))) for release in (False, True))


@lru_cache(maxsize=16)
def dispatch_actions(stations: tuple[str, ...]) -> tuple[Action, ...]:
    """For each order of the later steps: to hold back, and then to release with step 0 ever further ahead."""
    later = {name: [k for k in range(len(stations) - 1, 0, -1) if stations[k] == name] for name in stations}
    return tuple(
        action
        for orders in product(*map(permutations, later.values()))
        for action in _with_first_step(stations, dict(zip(later, orders, strict=True)))
    )


def _with_first_step(stations: tuple[str, ...], orders: dict[str, tuple[int, ...]]) -> Iterator[Action]:
    rivals = orders[stations[0]]
    for release, place in [(False, len(rivals)), *((True, place) for place in range(len(rivals), -1, -1))]:
        queues = {name: iter(order) for name, order in orders.items()}
        queues[stations[0]] = iter([*rivals[:place], 0, *rivals[place:]])
        yield Action(release, tuple(next(queues[name]) for name in reversed(stations)))


def meaning(action: Action, stations: Sequence[str]) -> str:
    """Such as "release; litho: 4, 2", with steps counted from 1 as in frames and reports."""
    served = [step for step in action.order if step or action.release]
    orders = (
        f"{name}: {', '.join(str(step + 1) for step in served if stations[step] == name)}"
        for name, visits in Counter(stations).items()
        if visits > 1
    )
    return "; ".join(["release" if action.release else "hold", *orders])
