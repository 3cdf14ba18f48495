"""Value targets that look many steps ahead in a counted model, and lean on the critic where counts are few.

This is model-based value expansion (Feinberg et al., arXiv:1803.00101), with expected backups. From a
situation that was met n times, the target takes the model's next step with the weight n / (n + doubt),
and the critic's own value with the rest.
"""

import numpy as np

from flowline_agents.learners.components.relative import RewardScale
from flowline_agents.learners.model_based.counted_model import CountedModel, counted_model
from flowline_agents.learners.model_based.experience import Experience

_WORK, _LEAST_SWEEPS, _MOST_SWEEPS = 4_000_000, 30, 800  # for each refresh; work is moves × sweeps
_GAP_SHARE = 0.3


class Expansion:
    """Action values for every situation met. Each `refresh` goes on from the last one's."""

    def __init__(self, experience: Experience, gamma: float, doubt: float) -> None:
        self.experience, self._gamma, self._doubt = experience, gamma, doubt
        self.model: CountedModel
        self.values, self.action_gaps = np.empty(0), np.empty(0)  # V, and Q(run) − Q(idle)

    def recount(self) -> np.ndarray:
        """Take in the newest steps. Returns the observations that `refresh` needs the critic's values of."""
        self.model = counted_model(self.experience)
        return self.experience.stacks()

    def refresh(self, critic: np.ndarray, scale: RewardScale, chances: np.ndarray | None = None) -> None:
        """Back up the values of a policy that runs with these `chances`, or else of the best actions.

        `critic` has a row for each situation, with its value or its two action values.
        """
        moves, rewards, tries, parts = self.model
        met, least = tries.sum(axis=1), tries.min(axis=1)
        shares, run_share = met / np.bincount(parts, met).clip(min=1)[parts], tries[:, 1] / met.clip(min=1)
        rewards = rewards.ravel() * scale.update(float(np.sqrt((tries * rewards**2).sum() / met.sum())))
        trust, gap_trust = met / (met + self._doubt), least / (least + self._doubt)
        critic_values, critic_gaps = critic.max(axis=1), critic[:, -1] - critic[:, 0]

        values = np.append(self.values, critic_values[len(self.values) :])
        for _ in range(int(np.clip(_WORK // moves.nnz, _LEAST_SWEEPS, _MOST_SWEEPS))):
            idle, run = (rewards + self._gamma * (moves @ values)).reshape(-1, 2).T
            action_gaps = critic_gaps + gap_trust * (run - idle - critic_gaps)
            as_tried = idle + run_share * (run - idle)
            ahead = as_tried + ((action_gaps > 0 if chances is None else chances) - run_share) * action_gaps
            # Taking out each exogenous part's mean is like taking it from the rewards: no gap changes.
            ahead -= np.bincount(parts, shares * ahead)[parts]
            values = critic_values + trust * (ahead - critic_values)
        self.values, self.action_gaps = values, action_gaps

    def gap_unit(self) -> float:
        """A share of the median size of the gap between the actions, over the steps in which they differ."""
        sizes, weights = np.abs(self.action_gaps), self.model.tries.min(axis=1)
        order = np.argsort(sizes)
        order = order[sizes[order] > 1e-7 * sizes.max()]
        if not weights[order].any():
            return 1.0
        middle = np.searchsorted(weights[order].cumsum(), weights[order].sum() / 2)
        return _GAP_SHARE * float(sizes[order[middle]])
