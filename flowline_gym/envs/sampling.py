"""Tables that turn one uniform number into one transition, by Walker's alias method."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from flowline_gym.chain import Chain, read_only

# Given each copy's state number, the rate that it was told to run at, and the state that it reached, a tap
# returns the states to go on from. At a reset, the first two are None.
Tap: TypeAlias = Callable[[Any, Any, np.ndarray], np.ndarray]

# An outcome is packed into one integer, as shifting is cheaper than looking up three tables:
# next state << STATE_SHIFT | its work in progress << JOBS_SHIFT | event.
STATE_SHIFT, JOBS_SHIFT = 32, 3
JOBS_MASK, EVENT_MASK = 2**29 - 1, 7


class Sampler:
    """Chains of one shape, laid end to end for sampling at a constant cost per step.

    State s of chain i is numbered i × size + s. Row 2 × state + action has `width` cells, each shared by two
    outcomes. A uniform x in [0, width) lands at = 3 × (row × width + int(x)), and the outcome is
    `outcomes[at + (x >= cutoffs[at])]`. Those two are views of `cells`, where a cutoff lies next to its
    outcomes so that one read from memory brings all three.
    """

    def __init__(self, chains: Iterable[Chain], count: int = 1) -> None:
        for place, chain in enumerate(chains):  # one at a time, so that a family's are never all held
            if place == 0:
                self.size, self.width = chain.size, chain.probabilities.shape[1] + 1
                self._jobs, self.gamma = chain.jobs, chain.line.gamma
                cells = np.empty((count, self.size, 2, self.width, 3), dtype=np.int64)
                rewards, self.prices = np.empty((count, self.size, 2)), np.empty((2, count))
            _lay_out(chain, place * self.size, cells[place, ..., 0].view(np.float64), cells[place, ..., 1:])
            rewards[place] = chain.rewards
            # By chain: the profit of a job, and the cost of holding one for a step.
            self.prices[:, place] = (
                chain.line.profit,
                chain.line.holding_cost / chain.line.uniformization_rate,
            )
        self.cells = read_only(cells.reshape(-1, self.width, 3))  # by row
        self.cutoffs, self.outcomes = self.cells.ravel().view(np.float64), self.cells.ravel()[1:]
        self.expected_rewards = read_only(rewards.ravel())  # by row
        self._only_prices = self.prices[:, 0].tolist() if count == 1 else None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Sampler":
        return self

    def tapped(self, tap: Tap, states: np.ndarray, rates: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        """The outcomes, with the next states that a tap chooses."""
        reached = tap(states, rates, outcomes >> STATE_SHIFT)
        return reached << STATE_SHIFT | self._jobs[reached] << JOBS_SHIFT | outcomes & EVENT_MASK

    def sampled_reward(self, states: Any, departed: Any, jobs: Any) -> Any:
        """The realised reward, for numbers or arrays: whether a job left, and the work in progress after."""
        profit, cost = self._only_prices or self.prices[:, states // self.size]
        return self.gamma * (profit * departed - cost * jobs)


@lru_cache(maxsize=4)
def sampler_for(chain: Chain) -> Sampler:
    """The one sampler that all envs on this chain share."""
    return Sampler([chain])


def _lay_out(chain: Chain, first_state: int, cutoffs: np.ndarray, outcomes: np.ndarray) -> None:
    """Fill in one chain's part of the tables, each with a row for every state and then for each action."""
    nothing = np.maximum(1 - chain.probabilities.sum(axis=1), 0)
    keep, alias = _alias_tables(np.column_stack([chain.probabilities, nothing]))
    cutoffs[:] = (np.arange(keep.shape[1]) + keep)[:, None]
    targets = np.column_stack([chain.targets, np.arange(chain.size, dtype=np.int64)])
    packed = (first_state + targets) << STATE_SHIFT | chain.jobs[targets] << JOBS_SHIFT
    packed[:, :-1] |= chain.events
    for action in (1, 0):
        outcomes[:, action, :, 0] = packed
        outcomes[:, action, :, 1] = np.take_along_axis(packed, alias, axis=1)
        packed[:, 0] = packed[:, -1]  # when station 1 idles, its event becomes "nothing happens"


def _alias_tables(probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For all rows at once: the share of each cell that keeps its own outcome, and who gets the rest."""
    size, width = probabilities.shape
    rows = np.arange(size)
    mass = probabilities * width
    keep = np.ones_like(mass)
    alias = np.tile(np.arange(width), (size, 1))
    unfilled = np.ones(mass.shape, dtype=bool)
    for _ in range(width - 1):
        poor = np.where(unfilled, mass, np.inf).argmin(axis=1)
        unfilled[rows, poor] = False
        rich = np.where(unfilled, mass, -np.inf).argmax(axis=1)
        share = np.clip(mass[rows, poor], 0, 1)
        keep[rows, poor], alias[rows, poor] = share, rich
        mass[rows, rich] -= 1 - share
    return keep, alias
