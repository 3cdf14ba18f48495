"""Tables that turn one uniform number into one transition, by Walker's alias method."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from flowline_gym.chain import Chain, read_only
from flowline_gym.chain.choices import Orders
from flowline_gym.chain.shaping import shaped_costs, shaped_rewards

# Given each copy's state number, its action or rate, and the state that it reached, a hook
# returns the states to go on from. At a reset, the first two are None.
Hook: TypeAlias = Callable[[Any, Any, np.ndarray], np.ndarray]

# An outcome is packed into one integer, as shifting is cheaper than looking up three tables:
# next state << STATE_SHIFT | its work in progress << JOBS_SHIFT | event.
STATE_SHIFT, JOBS_SHIFT = 32, 3
JOBS_MASK, EVENT_MASK = 2**29 - 1, 7


class Sampler:
    """Chains of one shape, laid end to end for sampling at a constant cost per step.

    State s of chain i is numbered i × size + s. Row `actions` × state + action has `width` cells, each shared
    by two outcomes. A uniform x in [0, width) lands at = 3 × (row × width + int(x)), and the outcome is
    `outcomes[at + (x >= cutoffs[at])]`. Those two are views of `cells`, where a cutoff lies next to its
    outcomes so that one read from memory brings all three.

    With more than two actions, rows that have the same chances share their cells. `shared_rows[row]` then
    stands for the row above, a cell holds an event's column, and
    `moves[state × width + column]` its outcome.
    """

    def __init__(self, chains: Iterable[Chain], count: int = 1) -> None:
        for place, chain in enumerate(chains):  # one at a time, so that a family's are never all held
            sharing = _Sharing(chain.choices) if isinstance(chain.choices, Orders) else None
            if place == 0:
                self.size, self.width = chain.size, chain.probabilities.shape[1] + 1
                self.actions, self._jobs, self.gamma = chain.choices.count, chain.jobs, chain.line.gamma
                rows = len(sharing.states) if sharing else 2 * self.size
                cells = np.empty((count, rows, self.width, 3), dtype=np.int64)
                rewards, self.prices = np.empty((count, self.size, self.actions)), np.empty((2, count))
                costs = np.empty((count, self.size if chain.line.min_throughput else 0, self.actions))
                shared_rows = np.empty((count, self.size if sharing else 0, self.actions), np.int32)
                moves = np.empty((count, self.size if sharing else 0, self.width), np.int64)
            if sharing:
                shared_rows[place], moves[place] = place * rows + sharing.rows, _packed(chain, place)
                sharing.lay_out(chain, cells[place])
            else:
                _lay_out(chain, _packed(chain, place), cells[place].reshape(self.size, 2, self.width, 3))
            rewards[place] = chain.by_action(chain.rewards)
            # By chain: the profit of a job, and the cost of holding one for a step.
            profit, holding_cost = chain.line.reward_prices
            self.prices[:, place] = profit, holding_cost / chain.line.uniformization_rate
            if costs.size:
                costs[place] = chain.costs()
        self.cells = read_only(cells.reshape(-1, self.width, 3))
        self.cutoffs, self.outcomes = self.cells.ravel().view(np.float64), self.cells.ravel()[1:]
        self.shared_rows, self.moves = read_only(shared_rows.ravel()), read_only(moves.ravel())
        self.expected_rewards = read_only(rewards.ravel())  # by row
        self.expected_costs = read_only(costs.ravel())  # likewise; empty unless the lines have a target
        self._only_prices = self.prices[:, 0].tolist() if count == 1 else None

    def shaped(self, chains: Iterable[Chain]) -> "Sampler":
        """A sampler that shares these tables of transitions, and pays the same chains' shaped rewards."""
        rewards, costs = [], [np.empty(0)]
        for chain in chains:
            rewards.append(chain.by_action(shaped_rewards(chain)).ravel())
            if chain.line.min_throughput:
                costs.append(chain.by_action(shaped_costs(chain)).ravel())
        sampler = copy(self)
        sampler.expected_rewards = read_only(np.concatenate(rewards))
        sampler.expected_costs = read_only(np.concatenate(costs))
        return sampler

    def draw(self, states: np.ndarray, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The outcomes. Arrays are reused, to stay in the cache; "clip" spares a check of the indices."""
        if self.actions > 2:
            rows = self.shared_rows.take(rows, mode="clip").astype(np.intp)
        at = rows * self.width
        at += x.astype(np.int32)
        at *= 3
        at += x >= self.cutoffs.take(at, mode="clip")
        outcomes = self.outcomes.take(at, mode="clip")
        if self.actions > 2:
            outcomes += np.multiply(states, self.width, out=at)
            return self.moves.take(outcomes, mode="clip")
        return outcomes

    def __deepcopy__(self, memo: dict[int, Any]) -> "Sampler":
        return self

    def steered(self, hook: Hook, states: np.ndarray, rates: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        """The outcomes, with the next states that a hook chooses."""
        reached = hook(states, rates, outcomes >> STATE_SHIFT)
        return reached << STATE_SHIFT | self._jobs[reached] << JOBS_SHIFT | outcomes & EVENT_MASK

    def sampled_reward(self, states: Any, departed: Any, jobs: Any) -> Any:
        """The realised reward, for numbers or arrays: whether a job left, and the work in progress after."""
        profit, cost = self._only_prices or self.prices[:, states // self.size]
        return self.gamma * (profit * departed - cost * jobs)


@lru_cache(maxsize=4)
def sampler_for(chain: Chain) -> Sampler:
    """The one sampler that all envs on this chain share."""
    return Sampler([chain])


@lru_cache(maxsize=4)
def shaped_sampler_for(chain: Chain) -> Sampler:
    """The same, for envs with the shaped reward."""
    return sampler_for(chain).shaped([chain])


def _packed(chain: Chain, place: int) -> np.ndarray:
    """The outcome of each state's events, and lastly of none, for the chain at this place in the tables."""
    targets = np.column_stack([chain.targets, np.arange(chain.size, dtype=np.int64)])
    packed = (place * chain.size + targets) << STATE_SHIFT | chain.jobs[targets] << JOBS_SHIFT
    packed[:, :-1] |= chain.events
    return packed


def _lay_out(chain: Chain, packed: np.ndarray, cells: np.ndarray) -> None:
    """Fill in the cells of a chain with two actions, by state and action."""
    cutoffs, alias = _alias_tables(chain.probabilities)
    cells[..., 0].view(np.float64)[:] = cutoffs[:, None]
    for action in (1, 0):
        cells[:, action, :, 1] = packed
        cells[:, action, :, 2] = np.take_along_axis(packed, alias, axis=1)
        packed[:, 0] = packed[:, -1]  # when station 1 idles, its event becomes "nothing happens"


class _Sharing:
    """A row of cells for each situation that occurs, and each action that is distinct there."""

    def __init__(self, orders: Orders) -> None:
        met, examples, which = np.unique(orders.situations, return_index=True, return_inverse=True)
        distinct = orders.masks(examples)
        places, actions = np.nonzero(distinct)
        self.states, self._efforts = examples[places], orders.efforts[met[places], actions]  # by row
        numbers = distinct.cumsum(dtype=np.int32).reshape(distinct.shape) - 1
        self.rows = np.take_along_axis(numbers, orders.first_alike[met], axis=1)[which]  # by state and action

    def lay_out(self, chain: Chain, cells: np.ndarray) -> None:
        """Fill in a chain's cells, by row."""
        chances = chain.probabilities[self.states]
        chances[:, : chain.choices.width] *= self._efforts
        cells[..., 0].view(np.float64)[:], cells[..., 2] = _alias_tables(chances)
        cells[..., 1] = np.arange(cells.shape[1])


def _alias_tables(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By row: each cell's cutoff, and the event that gets the rest. A last event is "nothing"."""
    probabilities = np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0)])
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
    return np.arange(width) + keep, alias
