"""Episodes, boiled down to how often each state met each action."""

import numpy as np
from scipy import special

from flowline_baselines.scoring.episodes import Episodes
from flowline_baselines.solvers.hidden_policy import HiddenPolicy
from flowline_baselines.solvers.policy_values import under
from flowline_gym.chain import Chain
from flowline_gym.envs.tally import add_steps

_GROUPS = 30  # of episodes; the spread between them gives the interval
_TRACE = 1e-9  # on average, the weight of early steps: they decide only where no late one does
_BLOCK = 500_000  # steps tallied at once


class Sample:
    """Tallies by state, part, group of episodes and action.

    The three parts weigh a step by its discount, and evenly over each half of an episode's last three
    quarters. Those halves stand for all that would come after the episode.
    """

    def __init__(self, chain: Chain, steps: int, believer: HiddenPolicy | None) -> None:
        self.chain, self.steps, self.believer = chain, steps, believer
        line, step = chain.line, np.arange(steps)
        halves = [(step >= steps // 4) & (step < 5 * steps // 8), step >= min(5 * steps // 8, steps - 1)]
        early = line.gamma**step if line.leak else np.full(steps, _TRACE / steps)
        self._weights = np.array([early, *(half / max(half.sum(), 1) for half in halves)])
        beyond = line.gamma**steps / line.leak if line.leak else line.uniformization_rate
        # Mixes of the parts: for the value, for the long run, and for the change from one half to the next.
        self.whole = np.array([1, beyond / 2, beyond / 2])
        self.late = np.array([_TRACE / early.sum(), 0.5, 0.5])
        self.drift = np.array([0, -beyond, beyond])
        weight = self.whole @ self._weights
        self.typical_weight = float(weight @ weight / weight.sum())  # of one step in the value

        self._tallies = np.zeros((chain.size, 3, _GROUPS, 2))  # memory is taken only where it is written
        self._met = np.zeros(chain.size, dtype=bool)
        self.sizes = np.zeros(_GROUPS)  # each group's episodes
        self.stops = np.zeros(chain.shape[1])  # how often each condition began, weighted as for the value
        self.hidden_losses = np.zeros((3, _GROUPS))  # to the believer, by part and group

    def add(self, episodes: Episodes) -> None:
        """Tally more episodes."""
        groups = (int(self.sizes.sum()) + np.arange(episodes.states.shape[1])) % _GROUPS
        self.sizes += np.bincount(groups, minlength=_GROUPS)
        rows = max(_BLOCK // len(groups), 1)
        for start in range(0, self.steps, rows):
            block = slice(start, start + rows)
            states, rates = episodes.states[block].astype(np.intp), episodes.rates[block]
            self._met[states] = True
            for part, weights in enumerate(self._weights[:, block]):
                used = weights > 0
                places = (states[used] * 3 + part) * _GROUPS + groups
                add_steps(
                    self._tallies, places.ravel(), rates[used].ravel(), weights[used].repeat(len(groups))
                )
        conditions = episodes.states % self.chain.shape[1]
        when, which = np.nonzero(conditions[1:] != conditions[:-1])
        weights = (self.whole @ self._weights)[when + 1] / self.typical_weight
        self.stops += np.bincount(conditions[when + 1, which], weights, len(self.stops))
        if self.believer and episodes.runs is not None:
            self._add_hidden_losses(self.believer, episodes, episodes.runs, groups)

    def _add_hidden_losses(
        self, believer: HiddenPolicy, episodes: Episodes, runs: np.ndarray, groups: np.ndarray
    ) -> None:
        memory, sums = None, np.zeros((3, len(groups)))
        for states, rates, ran, weights in zip(
            episodes.states, episodes.rates, runs, self._weights.T, strict=True
        ):
            memory = believer.remember(memory, states)
            sums += np.outer(weights, under(rates, believer.losses(memory, states)))
            believer.note_actions(memory, states, ran)
        np.add.at(self.hidden_losses.T, groups, sums.T)

    @property
    def met(self) -> np.ndarray:
        """The numbers of the states that some episode met."""
        return np.flatnonzero(self._met)

    def varies(self) -> bool:
        """Whether the chance of running in some state differs between parts or groups."""
        tallies = self._tallies[self._met & self.chain.controllable].reshape(-1, 3 * _GROUPS, 2)
        with np.errstate(invalid="ignore"):
            chances = tallies[..., 1] / tallies.sum(axis=2)
        return bool((np.nanmax(chances, axis=1) - np.nanmin(chances, axis=1) > 1e-6).any())

    def tally(self, mix: np.ndarray) -> np.ndarray:
        """The mean episode's tally under a mix of the parts, split by group. Shape (met, groups, 2)."""
        return np.einsum("spga,p->sga", self._tallies[self._met], mix) / self.sizes.sum()

    def table(self, mix: np.ndarray) -> np.ndarray:
        """π under a mix of the parts. A state never met acts as its position did in other conditions."""
        chain, counts = self.chain, np.zeros((self.chain.size, 2))
        counts[self.met] = self.tally(mix).sum(axis=1)
        table = chain.mid_job.astype(float)
        for known in (chain.by_state(counts.reshape(*chain.shape, 2).sum(axis=1)), counts):
            np.divide(known[:, 1], known.sum(axis=1), out=table, where=known.any(axis=1))
        return table

    def half_width(self, shares: np.ndarray) -> np.ndarray:
        """Of the 95% interval for a sum of each group's share, which lie along the last axis."""
        used = self.sizes > 0
        count = int(used.sum())
        expected = shares.sum(axis=-1, keepdims=True) * self.sizes / self.sizes.sum()
        spread = np.sqrt(((shares - expected) ** 2).sum(axis=-1) * count / (count - 1))
        return special.stdtrit(count - 1, 0.975) * spread
