"""Episodes, reduced to weighted counts of each state and action."""

from typing import NamedTuple

import numpy as np
from scipy import special

from flowline_baselines.solvers.hidden_policy import HiddenPolicy
from flowline_baselines.solvers.policy_values import policy_mean
from flowline_gym.audit.tally import by_pair
from flowline_gym.chain import Chain

_GROUPS = 30  # of episodes; the spread between them gives the interval
_WINDOWS = 4
_TRACE = 1e-9  # on average, the weight of early steps: they decide only where no late one does
_BLOCK = 500_000  # steps tallied at once


class Episodes(NamedTuple):
    """The line's steps, with a row for each step and a column for each episode."""

    states: np.ndarray
    line_actions: np.ndarray  # the action; or, of two, the chance of running if that is known before the draw
    runs: np.ndarray | None = None  # the draw; only replayed episodes have it
    clocked: bool = False  # whether the policy had a clock that did not come round in a third of them


class Sample:
    """Weighted counts of the state-action `pairs` that episodes met, by part of the episode and by group.

    Part 0 weighs each step by its discount. The other parts are Hann windows over the last three quarters of
    an episode, and they stand for everything after its end. They overlap by half, so a policy that acts in
    cycles cannot bias their sum without making them differ from each other.

    Episodes are dealt into groups, and the spread between the groups gives the interval.
    """

    def __init__(self, chain: Chain, steps: int, hidden_policy: HiddenPolicy | None) -> None:
        self.chain, self.steps, self.hidden_policy, self.clocked = chain, steps, hidden_policy, False
        line, step = chain.line, np.arange(steps)
        early = line.gamma**step if line.one_minus_gamma else (step <= steps // 4) * _TRACE / steps
        place = (4 * (step + 0.5) / steps - 1) / 3 * (_WINDOWS + 1) - np.arange(1, _WINDOWS + 1)[:, None]
        windows = np.cos(np.pi / 2 * place) ** 2 * (np.abs(place) < 1)
        self._weights = np.vstack([early, windows / windows.sum(axis=1, keepdims=True).clip(min=1e-300)])
        self.tail_weight = (
            line.gamma**steps / line.one_minus_gamma if line.one_minus_gamma else line.uniformization_rate
        )
        # Weights of the parts, for: each window alone, the long run, the value, each window less their mean.
        self.windows = np.eye(1 + _WINDOWS)[1:]
        self.long_run_weights = np.append(_TRACE / early.sum(), [1 / _WINDOWS] * _WINDOWS)
        self.value_weights = np.append(1, self.tail_weight * self.long_run_weights[1:])
        self.window_contrasts = self.windows - self.windows.mean(axis=0)
        weight = self.value_weights @ self._weights
        self.typical_weight = float(weight @ weight / weight.sum())  # of one step in the value

        self.pairs = np.empty(0, dtype=np.intp)  # each is state × actions + action
        self._rows = np.full(chain.size * chain.choices.count, -1)  # of each pair in the tallies
        self._tallies = np.zeros((0, 1 + _WINDOWS, _GROUPS))
        self.sizes = np.zeros(_GROUPS)  # each group's episodes
        self.stops = np.zeros(chain.shape[1])  # how often each condition began, weighted as for the value
        self.hidden_losses = np.zeros((1 + _WINDOWS, _GROUPS))  # to the hidden optimum

    def add(self, episodes: Episodes) -> None:
        """Tally more episodes."""
        groups = (int(self.sizes.sum()) + np.arange(episodes.states.shape[1])) % _GROUPS
        self.sizes += np.bincount(groups, minlength=_GROUPS)
        self.clocked |= episodes.clocked
        length = max(_BLOCK // len(groups), 1)
        for block in (slice(start, start + length) for start in range(0, self.steps, length)):
            states, line_actions = episodes.states[block].astype(np.intp), episodes.line_actions[block]
            action_numbers = line_actions.astype(np.intp)
            for pairs, shares in by_pair(
                states,
                action_numbers if (action_numbers == line_actions).all() else line_actions,
                self.chain.choices.count,
            ):
                places = self._rows_of(pairs) * self._tallies[0].size + groups
                for part, weights in enumerate(self._weights[:, block, None]):
                    used = weights[:, 0] > 0
                    amounts = np.broadcast_to(shares, pairs.shape)[used] * weights[used]
                    np.add.at(
                        self._tallies.reshape(-1), places[used].ravel() + part * _GROUPS, amounts.ravel()
                    )
        conditions = episodes.states % self.chain.shape[1]
        when, which = np.nonzero(conditions[1:] != conditions[:-1])
        weights = (self.value_weights @ self._weights)[when + 1] / self.typical_weight
        self.stops += np.bincount(conditions[when + 1, which], weights, len(self.stops))
        if self.hidden_policy and episodes.runs is not None:
            memory, sums = None, np.zeros((1 + _WINDOWS, len(groups)))
            for states, line_actions, ran, weights in zip(
                *episodes[:2], episodes.runs, self._weights.T, strict=True
            ):
                memory = self.hidden_policy.remember(memory, states)
                sums += np.outer(
                    weights, policy_mean(line_actions, self.hidden_policy.losses(memory, states))
                )
                self.hidden_policy.note_actions(memory, states, ran > 0)
            np.add.at(self.hidden_losses.T, groups, sums.T)

    def _rows_of(self, pairs: np.ndarray) -> np.ndarray:
        new = np.unique(pairs[self._rows[pairs] < 0])
        if new.size:
            self._rows[new], self.pairs = len(self.pairs) + np.arange(len(new)), np.append(self.pairs, new)
            self._tallies = np.pad(self._tallies, ((0, len(new)), (0, 0), (0, 0)))
        return self._rows[pairs]

    @property
    def states(self) -> np.ndarray:
        """The state of each pair."""
        return self.pairs // self.chain.choices.count

    def varies(self) -> bool:
        """Whether the chance of some action in some state differs between parts or between groups."""
        tallies = self._tallies.reshape(len(self.pairs), -1)
        rows = np.unique(self.states, return_inverse=True)[1]
        totals = np.zeros((rows.max() + 1, tallies.shape[1]))
        np.add.at(totals, rows, tallies)
        with np.errstate(invalid="ignore"):
            chances = (tallies / totals[rows])[self.chain.decides[self.states]]
        return bool((np.fmax.reduce(chances, axis=1) - np.fmin.reduce(chances, axis=1) > 1e-6).any())

    def tally(self, part_weights: np.ndarray) -> np.ndarray:
        """The mean episode's counts, with the parts weighted by `part_weights`. Shape (pairs, groups)."""
        return part_weights @ self._tallies / self.sizes.sum()

    def counts(self, part_weights: np.ndarray) -> np.ndarray:
        """`tally`, summed over the groups. Shape (states, actions)."""
        flat = np.bincount(self.pairs, self.tally(part_weights).sum(axis=1), len(self._rows))
        return flat.reshape(self.chain.size, -1)

    def table(self, part_weights: np.ndarray) -> np.ndarray:
        """The policy table that these counts imply.

        In a state that was never met, it acts as the same position of the jobs did in other conditions.
        """
        chain, counts = self.chain, self.counts(part_weights)
        chances = (chain.mid_job[:, None] == np.arange(chain.choices.count)).astype(float)
        for known in (chain.by_state(counts.reshape(*chain.shape, -1).sum(axis=1)), counts):
            totals = known.sum(axis=1, keepdims=True)
            np.divide(known, totals, out=chances, where=totals > 0)
        return chain.choices.table(chances)

    def half_width(self, shares: np.ndarray) -> np.ndarray:
        """Half the 95% interval of a sum over the groups, whose terms lie along the last axis of `shares`."""
        count = int((self.sizes > 0).sum())
        expected = shares.sum(axis=-1, keepdims=True) * self.sizes / self.sizes.sum()
        spread = np.sqrt(((shares - expected) ** 2).sum(axis=-1) * count / (count - 1))
        return special.stdtrit(count - 1, 0.975) * spread
