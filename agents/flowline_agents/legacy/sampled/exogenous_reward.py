"""Taking a running fit on the exogenous part of the observation out of each sampled reward."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from flowline_agents.learners.model_based.exogenous import exogenous_columns
from flowline_gym.envs.vector import Step

_MEMORY = 0.1  # the fit reflects about this last share of the steps so far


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
