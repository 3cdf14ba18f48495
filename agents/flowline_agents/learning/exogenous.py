"""Taking out the part of the reward that no action can change (after Dietterich et al., arXiv:1806.01584).

If part of the observation moves in the same way whatever the agent does, any function of that part can be
taken from the reward: every policy's value changes alike. On a line it takes out the output that failures
cost in any case, which is much of the noise in the returns. Both the part and the function come from data.
"""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from flowline_gym.envs.vector import Step

_STANDARD_ERRORS = 4  # two groups' means that are further apart than this differ
_MEMORY = 0.1  # the fit reflects about this last share of the steps so far


def exogenous_columns(env: VectorEnv, steps: int, seed: int | None) -> np.ndarray:
    """The observation's columns that no action affects, by an experiment of `steps` steps after a reset.

    Half the copies always idle, and half always run. A column passes if it varies among the idle ones and
    has the same mean in both groups. One that is too rare to show this fails, which is the safe mistake.
    """
    actions = np.arange(env.num_envs) % 2
    totals = env.reset(seed=seed)[0].astype(float)
    for _ in range(steps):
        totals += env.step(actions)[0]
    idle, run = totals[actions == 0], totals[actions == 1]
    varies = np.ptp(idle, axis=0) > 0
    error = np.sqrt(idle.var(axis=0) / len(idle) + run.var(axis=0) / len(run))
    alike = np.abs(idle.mean(axis=0) - run.mean(axis=0)) < _STANDARD_ERRORS * error
    return np.flatnonzero(varies & alike)


class WithoutExogenousReward(VectorWrapper):
    """Pay the reward less its running least-squares fit on the exogenous columns.

    The first reset spends `test_steps` steps on finding those columns. The env must have no time limit.
    """

    def __init__(self, env: VectorEnv, test_steps: int) -> None:
        super().__init__(env)
        self.test_steps = test_steps
        self.active = True  # the scorer switches it off
        self.columns: np.ndarray | None = None
        self._inputs = np.empty((self.num_envs, 0))
        self._moments: Any = 0.0  # of the inputs, with themselves and with the reward
        self._steps = 0

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset, after the experiment if this is the first time."""
        if self.columns is None:
            self.columns, seed = exogenous_columns(self.env, self.test_steps, seed), None
        observations, info = self.env.reset(seed=seed, options=options)
        self._remember(observations)
        return observations, info

    def step(self, actions: Any) -> Step:
        """Step with the new reward."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self.active:
            rewards = rewards - self._inputs @ self._refit(rewards)
        self._remember(observations)
        return observations, rewards, terminated, truncated, info

    def _remember(self, observations: np.ndarray) -> None:
        self._inputs = np.column_stack([np.ones(self.num_envs), observations[:, self.columns]])

    def _refit(self, rewards: np.ndarray) -> np.ndarray:
        """Take in one step's rewards, and return the fit's coefficients."""
        self._steps += 1
        newest = self._inputs.T @ np.column_stack([self._inputs, rewards])
        self._moments += (newest - self._moments) / (1 + _MEMORY * (self._steps - 1))
        return np.linalg.lstsq(self._moments[:, :-1], self._moments[:, -1], rcond=None)[0]
