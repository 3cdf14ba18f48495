"""All the steps of a run, kept as counts: how often each situation and action led to each situation.

A situation is an observation and, for an agent that sees several frames, its age: the steps for which its
exogenous part has stayed the same. Where there is no such part, the age is that of the whole observation.
"""

from collections import deque
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from scipy import sparse

from flowline_agents.learners.model_based.exogenous import exogenous_columns
from flowline_gym.envs.vector import Step

_MOST_WAITING = 500_000  # steps, before they are added to the counts


class Experience(VectorWrapper):
    """Counts the steps that pass through it, and numbers the situations in order of arrival.

    The first reset spends `test_steps` steps on finding the exogenous columns. The env must have no time
    limit. `trail` holds the situations of the last `trail_steps` steps.
    """

    def __init__(self, env: VectorEnv, test_steps: int, frames: int, trail_steps: int) -> None:
        super().__init__(env)
        self.test_steps, self.frames = test_steps, frames
        self.active = True  # the scorer switches it off
        self.columns, self._tested = np.empty(0, dtype=np.intp), False
        space = env.single_observation_space
        self.observations = np.empty((0, *(space.shape or ())), dtype=space.dtype)
        self.ages = np.empty(0, dtype=np.intp)
        self.trail: deque[np.ndarray] = deque(maxlen=trail_steps)
        self._mixer = np.random.default_rng(0).integers(2**63, size=int(np.prod(space.shape or ())))
        self._keys, self._numbers = np.empty(0, dtype=np.int64), np.empty(0, dtype=np.intp)  # in key order
        self._moves, self._paid = sparse.csr_matrix((0, 0)), np.zeros(0)
        self._waiting: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._here = np.empty(0, dtype=np.intp)

    @property
    def aged_columns(self) -> np.ndarray:
        """The columns whose age is part of a situation."""
        return self.columns if len(self.columns) else np.arange(len(self._mixer))

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset, after the experiment if this is the first time."""
        if self.test_steps and not self._tested:
            self.columns, seed = exogenous_columns(self.env, self.test_steps, seed), None
        self._tested = True
        observations, info = self.env.reset(seed=seed, options=options)
        self._here = self.number(observations, np.full(self.num_envs, self.frames - 1))
        return observations, info

    def step(self, actions: Any) -> Step:
        """Step, and count it."""
        result = self.env.step(actions)
        if self.active:
            reached = self.number(result[0], self._ages_of(result[0]))
            self._waiting.append((2 * self._here + np.asarray(actions, dtype=np.intp), reached, result[1]))
            self.trail.append(self._here)
            self._here = reached
            if len(self._waiting) * self.num_envs > _MOST_WAITING:
                self.counts()
        return result

    def _ages_of(self, observations: np.ndarray) -> np.ndarray:
        if self.frames == 1:
            return np.zeros(self.num_envs, dtype=np.intp)
        same = (self.observations[self._here] == observations)[:, self.aged_columns].all(axis=1)
        return np.minimum(self.ages[self._here] + 1, self.frames - 1) * same

    def number(self, observations: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The numbers of some situations, found by a 64-bit hash. New ones are given theirs."""
        bits = observations.reshape(len(ages), len(self._mixer)).astype(np.float32, copy=False).view(np.int32)
        keys = np.einsum("ij,j->i", bits ^ bits >> 16, self._mixer) + ages
        places = np.searchsorted(self._keys, keys)
        unknown = (
            self._keys.take(places, mode="clip") != keys if len(self._keys) else np.ones(len(keys), bool)
        )
        if unknown.any():
            new, first = np.unique(keys[unknown], return_index=True)
            at = np.searchsorted(self._keys, new)
            self._keys = np.insert(self._keys, at, new)
            self._numbers = np.insert(self._numbers, at, len(self.ages) + np.arange(len(new)))
            self.observations = np.concatenate([self.observations, observations[unknown][first]])
            self.ages = np.append(self.ages, ages[unknown][first])
            places = np.searchsorted(self._keys, keys)
        return self._numbers[places]

    @property
    def hashes(self) -> np.ndarray:
        """By situation. Each is a sum over the columns, so like changes to them have like differences."""
        return self._keys[np.argsort(self._numbers)]

    def counts(self) -> tuple[sparse.csr_matrix, np.ndarray]:
        """With a row for each 2 × situation + action: the count of each next one, and the total reward."""
        size = len(self.ages)
        self._moves.resize(2 * size, size)
        self._paid = np.pad(self._paid, (0, 2 * size - len(self._paid)))
        if self._waiting:
            rows, reached, rewards = map(np.concatenate, zip(*self._waiting, strict=True))
            self._moves += sparse.csr_matrix((np.ones(len(rows)), (rows, reached)), shape=(2 * size, size))
            self._paid += np.bincount(rows, rewards, 2 * size)
            self._waiting.clear()
        return self._moves, self._paid

    def stacks(self) -> np.ndarray:
        """For each situation, stacked frames that `LastFrameAndAge` reads as just that."""
        if self.frames == 1:
            return self.observations
        too_old = np.arange(self.frames)[::-1] > self.ages[:, None]
        return np.where(too_old[..., None], -1, self.observations[:, None]).reshape(len(self.ages), -1)
