"""Tables that turn one uniform number into one transition, by Walker's alias method."""

from functools import lru_cache

import numpy as np

from flowline_gym.chain import Chain, Event, read_only


class Sampler:
    """A chain laid out for sampling at a constant cost per step.

    A *move* is a state and one of its `width` outcomes, numbered state × width + outcome; the last outcome
    is that nothing happens. A uniform x in [0, width) lands in cell = state × width + int(x), and the move
    is `moves[4 × cell + 2 × (x >= cutoffs[cell]) + action]`. The other tables are by move.
    """

    def __init__(self, chain: Chain) -> None:
        size, self.width = chain.size, chain.probabilities.shape[1] + 1
        nothing = np.maximum(1 - chain.probabilities.sum(axis=1), 0)
        keep, alias = _alias_tables(np.column_stack([chain.probabilities, nothing]))
        own = np.arange(self.width)
        self.cutoffs = read_only((own + keep).ravel())

        moves = np.empty((size, self.width, 2, 2), dtype=np.intp)
        moves[:, :, 0, 1], moves[:, :, 1, 1] = own, alias
        moves[..., 0] = np.where(moves[..., 1] == 0, self.width - 1, moves[..., 1])  # idling drops event 0
        moves += (np.arange(size) * self.width)[:, None, None, None]
        self.moves = read_only(moves.ravel())

        self.targets = read_only(np.column_stack([chain.targets, np.arange(size)]).ravel())
        self.events = read_only(np.pad(chain.events, ((0, 0), (0, 1))).ravel())
        self.expected_rewards = chain.rewards.ravel()  # by 2 × state + action
        line = chain.line
        cost = line.holding_cost / line.uniformization_rate
        realised = line.profit * (self.events == Event.DEPARTURE) - cost * chain.jobs[self.targets]
        self.sampled_rewards = read_only(line.gamma * realised)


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
