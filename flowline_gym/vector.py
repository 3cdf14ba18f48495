"""The native vector environment: all copies step together in array operations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from flowline_gym.catalog import DEFAULT_LINE, LineLike
from flowline_gym.errors import InputError, require_count
from flowline_gym.events import Event
from flowline_gym.sampling import EVENT_MASK, JOBS_SHIFT, STATE_SHIFT, sampler_for
from flowline_gym.task import Task

Step = tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]

EPISODE_STEPS = 1000
_DEPARTURE = np.int8(Event.DEPARTURE)


class FlowlineVectorEnv(VectorEnv):
    """`num_envs` independent copies of `FlowlineEnv`, with the same arguments, in one process.

    All copies share one clock: they are truncated together after `max_episode_steps` (never, if None),
    and the next step resets them. `options={"state": ...}` takes one (u, v, n, j), or one for each copy.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        line: LineLike = DEFAULT_LINE,
        observation: str = "features",
        action: str = "binary",
        reward: str = "expected",
        information: str = "full",
        max_episode_steps: int | None = EPISODE_STEPS,
        render_mode: None = None,
    ) -> None:
        require_count("num_envs", num_envs)
        if max_episode_steps is not None:
            require_count("max_episode_steps", max_episode_steps)
        if render_mode is not None:
            raise InputError('render_mode: the native vector env has none; use vectorization_mode="sync"')
        self.num_envs, self.max_episode_steps = num_envs, max_episode_steps
        self.metadata = dict(self.metadata)
        self.task = Task(line, observation, action, reward, information)
        self.line = self.task.chain.line
        self.gamma = self.line.gamma
        self.single_observation_space = self.task.observer.make_space()
        self.single_action_space = self.task.make_action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._sampler = sampler_for(self.task.chain)
        self._rate = self.line.uniformization_rate
        self._states = self._finished = np.zeros(num_envs, dtype=np.intp)
        self._steps = -1
        self._x = np.zeros(num_envs)  # the last step's random numbers
        self._redo = False  # whether the next step meets them again
        # One copy of this gives terminated, truncated and Gymnasium's four "this copy has the key" masks.
        self._flags = np.repeat([[False]] * 2 + [[True]] * 4, num_envs, axis=1)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_sampler": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._sampler = sampler_for(self.task.chain)

    @property
    def state_number(self) -> np.ndarray:
        """Each copy's row in `Solution.states`."""
        if self._steps < 0:
            raise ResetNeeded("call reset() first")
        return self._states.copy()

    @property
    def state(self) -> np.ndarray:
        """The true state of each copy, such as (u, v, n, j), one a row."""
        return self.task.chain.states.take(self.state_number, axis=0)

    @property
    def episode_over(self) -> bool:
        """Whether the next step will only reset."""
        return self._steps == self.max_episode_steps

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode in every copy. One seed feeds one stream, which all the copies draw on."""
        if seed is not None:
            require_count("seed", seed, least=0)
        self._states = self.task.start_states(options, self.num_envs)
        super().reset(seed=None if seed is None else int(seed))
        self._steps, self._finished = 0, np.zeros(self.num_envs, dtype=np.int32)
        events = np.zeros(self.num_envs, dtype=np.int8)
        jobs = self.task.chain.jobs[self._states].astype(np.int32)
        return self.task.observer(self._states), self._info(events, jobs, self._flags.copy())

    def step(self, actions: Any, draw: Callable[[np.ndarray], np.ndarray] | None = None) -> Step:
        """Sample one transition in every copy; `Sampler` explains the tables.

        `draw` may supply the uniform numbers in [0, 1), given each copy's 2 × state number + action.
        """
        if self._steps < 0:
            raise ResetNeeded("call reset() before step()")
        task, sampler, states, copies = self.task, self._sampler, self._states, self.num_envs
        rates = task.checked_actions(actions, copies)
        flags = self._flags.copy()
        if self.episode_over:
            observations, info = self.reset()
            return observations, np.zeros(copies), flags[0], flags[1], info

        # Arrays are reused in place to stay in the cache. Every index is in range by construction, and
        # mode="clip" spares NumPy's slower check.
        rows = states + states
        rows += rates if task.action == "binary" else self.np_random.random(copies) < rates
        x = self._x
        if not self._redo:
            np.multiply(draw(rows) if draw else self.np_random.random(out=x), sampler.width, out=x)
        self._redo = False
        cells = rows * sampler.width
        cells += x.astype(np.int32)
        aliased = x >= sampler.cutoffs.take(cells, mode="clip")
        cells += cells
        cells += aliased
        outcomes = sampler.outcomes.take(cells, mode="clip")
        jobs = outcomes.astype(np.int32)
        events = jobs.astype(np.int8)
        events &= EVENT_MASK
        jobs >>= JOBS_SHIFT
        outcomes >>= STATE_SHIFT
        departed = events == _DEPARTURE

        if task.reward == "sampled":
            rewards = sampler.sampled_reward(departed, jobs)
        elif task.action == "binary":
            rewards = sampler.expected_rewards.take(rows, mode="clip")
        else:
            idle, running = task.chain.rewards.take(states, axis=0).T
            rewards = (1 - rates) * idle + rates * running

        self._states, self._finished = outcomes, self._finished + departed
        self._steps += 1
        if self.episode_over:
            flags[1] = True
        return task.observer(outcomes), rewards, flags[0], flags[1], self._info(events, jobs, flags)

    @contextmanager
    def fork(self) -> Iterator[None]:
        """Take back the step made inside, and let the next step meet the same random numbers."""
        before = self._states, self._finished, self._steps
        yield
        self._states, self._finished, self._steps = before
        self._redo = True

    def restart(self, copies: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Move some copies to new state numbers, and return their observations."""
        self._states[copies], self._finished[copies] = states, 0
        return self.task.observer(states)

    def _info(self, events: np.ndarray, jobs: np.ndarray, flags: np.ndarray) -> dict[str, Any]:
        time = np.empty(self.num_envs)
        time.fill(self._steps / self._rate)
        return {
            "time": time,
            "event": events,
            "finished": self._finished.copy(),
            "work_in_progress": jobs,
            "_time": flags[2],
            "_event": flags[3],
            "_finished": flags[4],
            "_work_in_progress": flags[5],
        }
