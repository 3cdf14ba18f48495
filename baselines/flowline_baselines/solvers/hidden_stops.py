"""The value of a stop whose failure type is hidden, given the values of the states in which all is up.

While the machine is down, a step in which nothing is seen to happen multiplies the belief by the repair's
own matrix, less the chance of station 1's event if that was running. The two matrices commute, so the belief
depends only on two counts: the quiet steps, and how many of them ran. A step in which station 1 advances says
nothing. Counts and positions only grow, so one backward pass values the whole stop.
"""

import numpy as np
from scipy import sparse

from flowline_baselines.solvers.factorisation import factorise
from flowline_baselines.solvers.policy_values import Values, advantages, policy_mean, system_matrix
from flowline_gym import Event
from flowline_gym.chain import Chain

_CONDITION_EVENTS = (Event.FAILURE, Event.REPAIR_PHASE, Event.REPAIR)


def has_simple_stops(chain: Chain) -> bool:
    """Whether only one machine can fail, and while it is down only action 1 moves a job, at one rate."""
    if chain.conditions.visible("status").max() != 1:
        return False
    down = np.arange(chain.size) % chain.shape[1] > 0
    running = chain.probabilities[down, 0]
    moves_jobs = (chain.probabilities[down, 1:] > 0) & ~np.isin(chain.events[down, 1:], _CONDITION_EVENTS)
    return len(np.unique(running[running > 0])) == 1 and not moves_jobs.any()


def node(quiet: np.ndarray, ran: np.ndarray | int) -> np.ndarray:
    """The column of a table by belief for `quiet` quiet steps, in `ran` of which station 1 was running."""
    return quiet * (quiet + 1) // 2 + ran


class Stops:
    """The beliefs about a stop's type, for up to `depth` quiet steps.

    Arrays by condition leave out condition 0, in which all machines are up.
    """

    def __init__(self, chain: Chain, depth: int) -> None:
        self.chain, self.depth = chain, depth
        count = chain.shape[1]
        self._down = np.arange(chain.size) % count > 0
        self._stopped = np.arange(1, chain.size, count)  # a down state for each position
        self._runs = chain.probabilities[self._stopped, 0]
        self._next = chain.targets[self._stopped, 0] // count
        self._advances_left = np.zeros(len(self._next), dtype=np.intp)
        for position in np.flatnonzero(self._runs)[::-1]:
            self._advances_left[position] = self._advances_left[self._next[position]] + 1

        # The empty, idle line moves only between conditions.
        generator = -system_matrix(chain.truncated(0), np.zeros(chain.truncated(0).size), 0)[:count, :count]
        self.failures = generator[0, 1:].toarray().ravel()  # the chance of each in one step
        self._hazards, self.last_beliefs = self._beliefs(
            generator[1:, 1:], generator[1:, 0].toarray().ravel()
        )

    def _beliefs(self, generator: sparse.csr_matrix, repairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chance of a repair in the next step by (quiet, ran), and the beliefs at the depth by `ran`."""
        total = self.failures.sum()
        beliefs = (self.failures / total if total else np.eye(1, len(repairs))[0])[None]
        hazards = np.zeros((self.depth + 1, self.depth + 1))
        for quiet in range(self.depth):
            hazards[quiet, : quiet + 1] = beliefs @ repairs
            idled = beliefs + beliefs @ generator
            ran = idled[-1] - self._runs.max() * beliefs[-1]
            weights = np.vstack([idled, ran]).clip(min=0)
            impossible = weights.sum(axis=1) < 1e-14
            weights[impossible] = beliefs[-1]
            beliefs = weights / weights.sum(axis=1, keepdims=True)
        return hazards, beliefs

    def following(self, rule: np.ndarray, values: Values) -> np.ndarray:
        """The relative values by state, if `rule` is followed in every down state until the repair.

        The up states keep their `values.relative`.
        """
        rows = system_matrix(self.chain, rule, self.chain.line.one_minus_gamma)[self._down]
        relative = np.where(self._down, 0.0, values.relative)
        earned = policy_mean(rule, self.chain.rewards)[self._down] - values.gain - rows @ relative
        relative[self._down] = factorise(rows[:, self._down], "COLAMD")(earned)
        return relative

    def revealed(self, rule: np.ndarray, values: Values) -> np.ndarray:
        """`following`, for the best rule that sees the failure's type. The search starts from `rule`."""
        while True:
            relative = self.following(rule, values)
            advantage = advantages(self.chain, relative)
            switch = self._down & (np.where(rule, -advantage, advantage) > 1e-14 * np.abs(relative).max())
            if not switch.any():
                return relative
            rule = rule ^ switch

    def entry_values(self, gain: float, relative: np.ndarray, keep: np.ndarray | None = None) -> np.ndarray:
        """By position, the best value of a stop that has just begun.

        `relative` values the up states, and the down ones at the depth. `keep`, of shape (positions,
        beliefs), is filled with the advantage of running. Each wave does one count of quiet steps for every
        position, staggered so that a position follows the one that it advances to.
        """
        gamma, grid = self.chain.line.gamma, relative.reshape(self.chain.shape)
        up, at_depth = grid[:, :1], grid[:, 1:] @ self.last_beliefs.T
        idle_reward, run_reward = (self.chain.rewards[self._stopped] - gain).T[..., None]
        runs, entries = self._runs[:, None], np.empty(len(grid))
        front = np.zeros((len(grid), self.depth + 1))  # by position and `ran`
        for wave in range(self.depth + self._advances_left.max() + 1):
            quiet = self.depth - wave + self._advances_left
            live = np.flatnonzero((quiet >= 0) & (quiet < self.depth))
            width = quiet[live].max(initial=0) + 1
            hazard, later = self._hazards[quiet[live], :width], front[live, : width + 1]
            repaired, advanced = hazard * up[live], runs[live] * front[self._next[live], :width]
            idle = idle_reward[live] + gamma * (repaired + (1 - hazard) * later[:, :-1])
            run = run_reward[live] + gamma * (repaired + advanced + (1 - hazard - runs[live]) * later[:, 1:])
            advantage = (run - idle) * (runs[live] > 0)
            front[live, :width] = idle + np.maximum(advantage, 0)
            front[quiet == self.depth] = at_depth[quiet == self.depth]
            entries[quiet == 0] = front[quiet == 0, 0]
            if keep is not None:
                rows, ran = np.nonzero(np.arange(width) <= quiet[live, None])
                keep[live[rows], node(quiet[live[rows]], ran)] = advantage[rows, ran]
        return entries
