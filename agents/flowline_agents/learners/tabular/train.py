"""Tabular Q-learning, on many copies of the env at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flowline_agents.learners.components.wrapped_envs import (
    sampling_env,
    with_random_starts,
    with_shaped_rewards,
)
from flowline_agents.learners.settings import Record
from flowline_agents.learners.tabular.settings import TabularSettings
from flowline_gym.lines.base_line import BaseLine

EPSILON = 0.3


def train(
    settings: TabularSettings, line: BaseLine, seed: int, record: Record
) -> Callable[[np.ndarray], np.ndarray]:
    """The greedy policy, as a function from a batch of state numbers to actions.

    Copies that share a state and an action make one update, towards their mean target. The k-th update has
    the rescaled linear step size 1 / (1 + (1 − γ)k), times the share of training that is left.
    """
    env: Any = sampling_env(settings, line, time_limit=not settings.random_starts)
    env = with_shaped_rewards(env, settings, line)
    if settings.random_starts:
        env = with_random_starts(env, line)
    gamma = settings.training_gamma(line)
    rng = np.random.default_rng([seed, 1])  # not the env's stream
    q = np.zeros((env.single_observation_space.n, 2))
    updates = np.zeros(q.size)  # so far, for each state and action

    def greedy(states: np.ndarray) -> np.ndarray:
        return (q[states, 1] >= q[states, 0]).astype(np.intp)

    states, _ = env.reset(seed=seed)
    for steps in range(env.num_envs, settings.steps + env.num_envs, env.num_envs):
        flipped = rng.random(env.num_envs) < EPSILON / 2
        actions = greedy(states) ^ flipped
        next_states, rewards, _, truncated, info = env.step(actions)

        reached = info.get("final_obs", next_states)  # a restarted copy's state from before its restart
        td_errors = rewards + gamma * np.maximum(q[reached, 0], q[reached, 1]) - q[states, actions]
        pairs, pair_of_copy, copies = np.unique(2 * states + actions, return_inverse=True, return_counts=True)
        step_sizes = max(1 - steps / settings.steps, 0) / (1 + (1 - gamma) * updates[pairs])
        q.flat[pairs] += step_sizes * np.bincount(pair_of_copy, td_errors) / copies
        updates[pairs] += 1

        states = env.reset()[0] if truncated[0] and not settings.random_starts else next_states
        record(greedy, steps)
    return greedy
