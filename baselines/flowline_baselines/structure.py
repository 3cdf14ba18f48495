"""Tests of a policy's shape, each returning a state that breaks it, or None.

They read `signs`, of shape (work, u, j): 1 where station 1 runs, −1 where it idles, and 0 where the two
actions tie, so that no verdict rests on which of two equal actions was picked.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flowline_gym.chain import Chain

State = tuple[int, ...]  # (u, v, n, j)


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
    grid = np.zeros(chain.shape, dtype=bool)
    grid[:, 0] = broken
    return first_state(chain, grid)


def release_above_idle(chain: Chain, signs: np.ndarray) -> State | None:
    """A state that starts a job although one with less work, in the same condition, does not."""
    return _at_starts(chain, (signs[:, 0] > 0) & np.logical_or.accumulate(signs[:, 0] < 0, axis=0))


def idle_in_mid_job(chain: Chain, signs: np.ndarray) -> State | None:
    """A state that leaves a started job waiting."""
    return first_state(chain, (signs < 0) & (np.arange(chain.shape[1]) > 0)[:, None])


def out_of_order(chain: Chain, signs: np.ndarray, pairs: Iterable[tuple[int, int]]) -> State | None:
    """For pairs of conditions (worse, better): a state that starts a job in the worse but not the better."""
    broken = np.zeros(signs[:, 0].shape, dtype=bool)
    for worse, better in pairs:
        broken[:, worse] |= (signs[:, 0, worse] > 0) & (signs[:, 0, better] < 0)
    return _at_starts(chain, broken)


def not_one_unreliable_machine(chain: Chain) -> str:
    """Why a line is not one reliable machine feeding one other machine; empty if it is."""
    first, second = chain.line.station1, chain.line.station2
    if first.machines > 1 or second.machines > 1:
        return "needs one machine at each station"
    return "needs a reliable station 1" if first.failures else ""


def repairs_to_go(chain: Chain) -> list[tuple[int, float]]:
    """For j = 1, 2... of a line with one unreliable machine: the repair phases to go, and their rate."""
    return [
        (failure.repair_phases - done, failure.repair_phases * failure.repair_rate)
        for failure in chain.line.station2.failures
        for done in range(failure.repair_phases)
    ]


def by_repair_speed(chain: Chain) -> list[tuple[int, int]]:
    """Pairs (worse, better) of failed conditions: the better has no more phases to go, and none slower."""
    repairs = repairs_to_go(chain)
    phases, rates = np.array(repairs).reshape(-1, 2).T
    no_worse = (phases <= phases[:, None]) & (rates >= rates[:, None] * (1 - 1e-12))
    return [(worse + 1, better + 1) for worse, better in np.argwhere(no_worse).tolist() if worse != better]


def below_all_up(chain: Chain) -> list[tuple[int, int]]:
    """Pairs (worse, better) of each failed condition with all up."""
    return [(j, 0) for j in range(1, chain.shape[2])]
