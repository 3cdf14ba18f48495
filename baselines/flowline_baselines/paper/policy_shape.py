"""Tests of a policy's shape, each returning a state that breaks it, or None.

They read `signs`, of shape (work, u, j): 1 where station 1 runs, −1 where it idles, and 0 where the two
actions tie, so that no verdict rests on which of two equal actions was picked.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowline_baselines.paper.grid import grid_shape, line_of
from flowline_gym.chain import Chain

State = tuple[int, ...]  # (u, v, n, j)
# Given values with j last, the least of them over the conditions that are at least as good as each j.
Order = Callable[[Chain, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Check:
    """The verdict on one claim. `holds` is None where the claim does not apply; `note` then says why."""

    name: str
    claim: str
    applies: bool
    holds: bool | None = None
    witness: State | None = None
    note: str = ""

    @classmethod
    def of(cls, name: str, claim: str, witness: State | None, note: str = "") -> "Check":
        """A claim that applies, and holds unless there is a witness against it."""
        return cls(name, claim, True, witness is None, witness, note)


def first_state(chain: Chain, broken: np.ndarray) -> State | None:
    """The marked state with the least work."""
    return tuple(chain.states[broken.argmax()].tolist()) if broken.any() else None


def _at_starts(chain: Chain, broken: np.ndarray) -> State | None:
    grid = np.zeros(grid_shape(chain), dtype=bool)
    grid[:, 0] = broken
    return first_state(chain, grid)


def release_above_idle(chain: Chain, signs: np.ndarray) -> State | None:
    """A state that starts a job although one with less work, in the same condition, does not."""
    return _at_starts(chain, (signs[:, 0] > 0) & np.logical_or.accumulate(signs[:, 0] < 0, axis=0))


def idle_in_mid_job(chain: Chain, signs: np.ndarray) -> State | None:
    """A state that leaves a started job waiting."""
    return first_state(chain, (signs < 0) & (np.arange(grid_shape(chain)[1]) > 0)[:, None])


def out_of_order(chain: Chain, signs: np.ndarray, *orders: Order) -> State | None:
    """A state that starts a job, although the same work in a better condition does not."""
    starts = signs[:, 0]
    return _at_starts(chain, (starts > 0) & np.any([order(chain, starts) < 0 for order in orders], axis=0))


def not_one_unreliable_machine(chain: Chain) -> str:
    """Why a line is not one reliable machine feeding one other machine; empty if it is."""
    first, second = line_of(chain).station1, line_of(chain).station2
    if first.machines > 1 or second.machines > 1:
        return "needs one machine at each station"
    return "needs a reliable station 1" if first.failures else ""


def repair_phase_rates(chain: Chain) -> list[float]:
    """For each of station 2's failure types, the rate of one repair phase, without rounding noise."""
    return [
        float(f"{each.repair_phases * each.repair_rate:.12g}") for each in line_of(chain).station2.failures
    ]


def by_repair_speed(chain: Chain, values: np.ndarray) -> np.ndarray:
    """The `Order` in which a repair is better if it has no more phases to go, and none slower."""
    rates, phases = (
        repair_phase_rates(chain),
        [each.repair_phases for each in line_of(chain).station2.failures],
    )
    last = np.cumsum(phases)  # the j of each type's last phase
    least = values.astype(float)
    by_phases_to_go = np.full((*values.shape[:-1], max(phases, default=0)), np.inf)
    for rate in sorted(set(rates), reverse=True):
        types = [
            end - np.arange(count) for end, count, own in zip(last, phases, rates, strict=True) if own == rate
        ]
        for j in types:
            by_phases_to_go[..., : len(j)] = np.fmin(by_phases_to_go[..., : len(j)], values[..., j])
        for j in types:
            least[..., j] = np.fmin.accumulate(by_phases_to_go[..., : len(j)], axis=-1)
    return least


def by_time_to_repair(chain: Chain, values: np.ndarray) -> np.ndarray:
    """The `Order` in which a condition is better if its mean time until all is up is shorter.

    Conditions with the same time are not compared.
    """
    failures, rates = line_of(chain).station2.failures, repair_phase_rates(chain)
    times = [0.0] + [
        float(f"{to_go / rate:.9g}")
        for failure, rate in zip(failures, rates, strict=True)
        for to_go in range(failure.repair_phases, 0, -1)
    ]
    least, so_far = values.astype(float), np.full(values.shape[:-1], np.inf)
    for time in sorted(set(times)):
        conditions = np.flatnonzero(np.equal(times, time))
        least[..., conditions] = np.fmin(values[..., conditions], so_far[..., None])
        so_far = least[..., conditions].min(axis=-1)
    return least


def below_all_up(chain: Chain, values: np.ndarray) -> np.ndarray:
    """The `Order` in which all up is better than every failure."""
    return np.broadcast_to(values[..., :1], values.shape)
