"""Tabular Q-learning, on many copies of the env at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flowline_agents.learning.settings import Builder, Record
from flowline_agents.learning.shared.aids import aided_env

EPSILON = 0.3


class QLearning(Builder):
    """Copies that share a state and action make one update, towards their mean target.

    The k-th update has the rescaled linear step size 1 / (1 + (1 − γ)k), times the share of training left.
    """

    def train(self, seed: int, record: Record) -> Callable[[np.ndarray], np.ndarray]:
        """The greedy policy."""
        own = self.settings
        env: Any = aided_env(own, self.line, reward_scale=own.reward_scale)
        gamma = own.training_gamma(self.line)
        rng = np.random.default_rng([seed, 1])  # not the env's stream
        q = np.zeros((env.single_observation_space.n, 2))
        updates = np.zeros(q.size)

        def greedy(observations: np.ndarray) -> np.ndarray:
            return (q[observations, 1] >= q[observations, 0]).astype(np.intp)

        observations, _ = env.reset(seed=seed)
        for steps in range(env.num_envs, own.steps + env.num_envs, env.num_envs):
            actions = greedy(observations) ^ (rng.random(env.num_envs) < EPSILON / 2)
            following, rewards, _, truncated, info = env.step(actions)
            reached = info.get("final_obs", following)
            errors = rewards + gamma * np.maximum(q[reached, 0], q[reached, 1]) - q[observations, actions]
            pairs, members, counts = np.unique(
                2 * observations + actions, return_inverse=True, return_counts=True
            )
            sizes = max(1 - steps / own.steps, 0) / (1 + (1 - gamma) * updates[pairs])
            q.flat[pairs] += sizes * np.bincount(members, errors) / counts
            updates[pairs] += 1
            observations = env.reset()[0] if truncated[0] and not own.random_starts else following
            record(greedy, steps)
        return greedy
