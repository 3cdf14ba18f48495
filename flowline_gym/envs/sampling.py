"""Tables that turn one uniform number into one transition, by Walker's alias method."""

from functools import lru_cache
from typing import Any

import numpy as np

from flowline_gym.chain import Chain, read_only
from flowline_gym.envs.core import Tap

# An outcome is packed into one integer, as shifting is cheaper than looking up three tables:
# next state << STATE_SHIFT | its work in progress << JOBS_SHIFT | event.
STATE_SHIFT, JOBS_SHIFT = 32, 3
JOBS_MASK, EVENT_MASK = 2**29 - 1, 7


class Sampler:
    """A chain laid out for sampling at a constant cost per step.

    Row 2 × state + action has `width` cells, each shared by two outcomes. A uniform x in [0, width) lands in
    cell = row × width + int(x), and the outcome is `outcomes[2 × cell + (x >= cutoffs[cell])]`.
    """

    def __init__(self, chain: Chain) -> None:
        size, self.width = chain.size, chain.probabilities.shape[1] + 1
        nothing = np.maximum(1 - chain.probabilities.sum(axis=1), 0)
        keep, alias = _alias_tables(np.column_stack([chain.probabilities, nothing]))
        self.cutoffs = read_only(np.repeat(np.arange(self.width) + keep, 2, axis=0).ravel())

        targets = np.column_stack([chain.targets, np.arange(size, dtype=np.int64)])
        packed = targets << STATE_SHIFT | chain.jobs[targets] << JOBS_SHIFT
        packed[:, :-1] |= chain.events
        outcomes = np.empty((size, 2, self.width, 2), dtype=np.int64)
        for action in (1, 0):
            outcomes[:, action, :, 0], outcomes[:, action, :, 1] = (
                packed,
                np.take_along_axis(packed, alias, axis=1),
            )
            packed[:, 0] = packed[:, -1]  # when station 1 idles, its event becomes "nothing happens"
        self.outcomes = read_only(outcomes.ravel())
        self.expected_rewards = chain.rewards.ravel()  # by row
        self._jobs, line = chain.jobs, chain.line
        self._terms = line.gamma, line.profit, line.holding_cost / line.uniformization_rate

    def __deepcopy__(self, memo: dict[int, Any]) -> "Sampler":
        return self

    def tapped(self, tap: Tap, states: np.ndarray, rates: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        """The outcomes, with the next states that a tap chooses."""
        reached = tap(states, rates, outcomes >> STATE_SHIFT)
        return reached << STATE_SHIFT | self._jobs[reached] << JOBS_SHIFT | outcomes & EVENT_MASK

    def sampled_reward(self, departed: Any, jobs: Any) -> Any:
        """The realised reward, for numbers or arrays: whether a job left, and the work in progress after."""
        gamma, profit, cost = self._terms
        return gamma * (profit * departed - cost * jobs)


@lru_cache(maxsize=4)
def sampler_for(chain: Chain) -> Sampler:
    """The one sampler that all envs on this chain share."""
    return Sampler(chain)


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
