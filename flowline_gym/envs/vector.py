"""The native vector environment: all copies step together in array operations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from flowline_gym.audit.usage import WATCH, note_use
from flowline_gym.envs.autoreset import AutoresetMode, checked_autoreset_mode, only_for
from flowline_gym.envs.core import Core
from flowline_gym.envs.sampling import EVENT_MASK, JOBS_SHIFT, STATE_SHIFT
from flowline_gym.envs.task import Task
from flowline_gym.errors import InputError, require_count
from flowline_gym.events import Event
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike

Step = tuple[Any, Any, Any, Any, dict[str, Any]]

EPISODE_STEPS = 1000
_NO_LIMIT = -1  # as `gymnasium.make` takes it
_NEXT_STEP = AutoresetMode.NEXT_STEP  # an enum's members are slow to look up
# Arrays with no axes: NumPy converts a plain number in every call, which takes as long as a small batch.
_DEPARTURE, _EVENT_MASK = np.array(Event.DEPARTURE, np.int8), np.array(EVENT_MASK, np.int8)
_JOBS_SHIFT, _STATE_SHIFT = np.array(JOBS_SHIFT, np.int32), np.array(STATE_SHIFT, np.int64)


class FlowlineVectorEnv(Core, VectorEnv):
    """`num_envs` independent copies of `FlowlineEnv`, with the same arguments, in one process.

    A copy is truncated after `max_episode_steps`; never, if that is -1 or None. `autoreset_mode` says when it
    is then reset, as in Gymnasium: in the next step, in the same step, or only by your own call. On a
    long-run line, a reset leaves it where it stands. `options={"state": ...}` takes one state, or one for
    each copy, and `options={"reset_mask": ...}` resets only some copies.

    `fork`, `restart` and `step`'s `draw` let a wrapper use the env as a simulator. All envs on one line in a
    process share one set of tables.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012
    _began: np.ndarray | None = None  # by copy, the step of its last reset; None while all agree
    autoreset_mode = AutoresetMode.NEXT_STEP
    _transitions = 0  # all that it has sampled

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
        action_mask: bool = False,
        start_empty: bool = False,
        autoreset_mode: Any = AutoresetMode.NEXT_STEP,
    ) -> None:
        task = Task(line, observation, action, reward, information)
        self._set_up(task, num_envs, max_episode_steps, render_mode, autoreset_mode)
        self._set_flags(action_mask, start_empty)

    def _set_up(
        self, task: Task, num_envs: int, max_episode_steps: int | None, render_mode: None, autoreset_mode: Any
    ) -> None:
        require_count("num_envs", num_envs)
        if max_episode_steps == _NO_LIMIT:
            max_episode_steps = None
        if max_episode_steps is not None:
            require_count("max_episode_steps", max_episode_steps)
        if render_mode is not None:
            raise InputError('render_mode: the native vector env has none; use vectorization_mode="sync"')
        self.num_envs, self.max_episode_steps = num_envs, max_episode_steps
        self.autoreset_mode = checked_autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.run_as(task)
        self.hook = None
        self.single_observation_space, self.single_action_space = task.make_spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._rate = task.chain.line.uniformization_rate
        self._states = self._finished = np.zeros(num_envs, dtype=np.intp)  # states are rows of the tables
        self._steps = -1
        self._x = np.zeros(num_envs)  # the last step's random numbers
        self._redo = False  # whether the next step meets them again
        # One copy of this gives terminated, truncated and Gymnasium's four "this copy has the key" masks.
        self._flags = np.repeat([[False]] * 2 + [[True]] * 4, num_envs, axis=1)

    def run_as(self, task: Task) -> None:
        self.task, self._sampler, self._has_cost = task, task.sampler, task.chain.line.cost_limit is not None

    def __getstate__(self) -> dict[str, Any]:
        if self._steps > 0:
            note_use("forks the env")
        return {**self.__dict__, "_sampler": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.run_as(self.task)

    @property
    def state_number(self) -> np.ndarray:
        """Each copy's row in `Solution.states`."""
        note_use("reads the true state")
        return self._state_numbers()

    @property
    def state(self) -> np.ndarray:
        """The true state of each copy, such as (u, v, n, j), one a row."""
        return self.task.chain.states.take(self.state_number, axis=0)

    def _state_numbers(self) -> np.ndarray:
        if self._steps < 0:
            raise ResetNeeded("call reset() first")
        return self._states % self.task.chain.size

    @property
    def episode_over(self) -> bool:
        """Whether the next step will only reset, in every copy."""
        if self._began is None:
            return self._steps == self.max_episode_steps and self.autoreset_mode is _NEXT_STEP
        return bool(self.resetting.all())

    @property
    def resetting(self) -> np.ndarray:
        """The copies that the next step will only reset."""
        return self._at_time_limit() & (self.autoreset_mode is _NEXT_STEP)

    def _at_time_limit(self) -> np.ndarray:
        if self.max_episode_steps is None:
            return np.zeros(self.num_envs, dtype=bool)
        return self._ages() == self.max_episode_steps

    def _ages(self) -> np.ndarray:
        return np.full(self.num_envs, self._steps) if self._began is None else self._steps - self._began

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode in every copy. One seed feeds one stream, which all the copies draw on."""
        if seed is not None:
            require_count("seed", seed, least=0)
        starts, chosen = self.task.start_states(options, self.num_envs), self._reset_mask(options)
        self._note_reset(starts)
        if self._steps >= 0 and self._goes_on(seed, options):
            starts = np.where(self._ages() > 0, self._state_numbers(), starts)
        self._redo = False
        if self.hook:
            starts = self.hook(None, None, starts)
        super().reset(seed=None if seed is None else int(seed))
        starts = self._placed(starts, options)
        if chosen.all():
            self._states, self._steps, self._began = starts, 0, None
            self._finished = np.zeros(self.num_envs, dtype=np.int32)
        else:
            self._began = np.where(chosen, self._steps, self._steps - self._ages())
            self._move(chosen, starts[chosen])
        flags = self._flags & chosen
        jobs = self.task.chain.jobs[self._states % self.task.chain.size].astype(np.int32)
        info = self._info(np.zeros(self.num_envs, np.int8), jobs, flags)
        if self._has_cost:  # a reset is no step, so its mask says that no copy has a cost
            info["cost"], info["_cost"] = np.zeros(self.num_envs), np.zeros(self.num_envs, dtype=bool)
        return self.task.observer(self._states), info

    def _reset_mask(self, options: dict[str, Any] | None) -> np.ndarray:
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(f"reset_mask: must be {self.num_envs} booleans, at least one of them true")
        if self._steps < 0 and not mask.all():
            raise ResetNeeded("reset every copy once before resetting only some")
        return mask

    def step(self, actions: Any, draw: Callable[[np.ndarray], np.ndarray] | None = None) -> Step:
        """Sample one transition in every copy; `Sampler` explains the tables.

        `draw` may supply the uniform numbers in [0, 1), given each copy's actions × state number + action.
        """
        if self.autoreset_mode is _NEXT_STEP:
            return self.transition(actions, draw)
        if self._at_time_limit().any():
            raise ResetNeeded('with autoreset disabled, reset the truncated copies by options["reset_mask"]')
        outcome = self.transition(actions, draw)
        resets_now = self.autoreset_mode is AutoresetMode.SAME_STEP and outcome[3].any()
        return self._with_same_step_reset(*outcome) if resets_now else outcome

    def _with_same_step_reset(
        self, observations: np.ndarray, rewards: Any, terminated: Any, truncated: Any, info: dict[str, Any]
    ) -> Step:
        """Reset the truncated copies. Their last observation and info go to "final_obs" and "final_info"."""
        final_observations = np.full(self.num_envs, None, dtype=object)
        for copy in np.flatnonzero(truncated).tolist():
            final_observations[copy] = observations[copy]
        final = {"final_obs": final_observations, "final_info": only_for(truncated, info)}
        final |= {"_final_obs": truncated.copy(), "_final_info": truncated.copy()}
        observations, reset_info = self.reset(options={"reset_mask": truncated})
        for key, values in info.items():
            values[truncated] = reset_info[key][truncated]
        return observations, rewards, terminated, truncated, info | final

    def transition(self, actions: Any, draw: Callable[[np.ndarray], np.ndarray] | None) -> Step:
        """`step`, but for a reset in the same step. A subclass that pays other rewards overrides this."""
        if self._steps < 0:
            raise ResetNeeded("call reset() before step()")
        task, sampler, states, copies = self.task, self._sampler, self._states, self.num_envs
        rates = task.checked_actions(actions, copies)
        flags = self._flags.copy()
        if self.episode_over:
            observations, info = self.reset()
            return observations, np.zeros(copies), flags[0], flags[1], info

        rows = states * sampler.actions
        rows += rates if task.action == "binary" else self.np_random.random(copies) < rates
        x = self._x
        if draw:
            note_use("steers the random numbers")
        if not self._redo:
            np.multiply(draw(rows) if draw else self.np_random.random(out=x), sampler.width, out=x)
        self._redo = False
        outcomes = sampler.draw(states, rows, x)
        if self.hook is not None:
            outcomes = sampler.steered(self.hook, states, rates, outcomes)
        resetting = None if self._began is None else self.resetting
        if WATCH.folder:
            moving = slice(None) if resetting is None else ~resetting
            self._note_steps(states[moving], rates[moving], float(x[0]))
        if resetting is not None:
            outcomes[resetting] = self._autoreset_outcomes(resetting)
        jobs = outcomes.astype(np.int32)
        events = jobs.astype(np.int8)
        events &= _EVENT_MASK
        jobs >>= _JOBS_SHIFT
        outcomes >>= _STATE_SHIFT
        departed = events == _DEPARTURE

        if task.reward == "sampled":
            rewards = sampler.sampled_reward(states, departed, jobs)
        elif task.action == "binary":
            rewards = sampler.expected_rewards.take(rows, mode="clip")
        else:
            idle, running = sampler.expected_rewards.reshape(-1, 2).take(states, axis=0).T
            rewards = (1 - rates) * idle + rates * running

        self._states, self._finished = outcomes, self._finished + departed
        self._steps += 1
        self._transitions += 1
        if self._began is not None and resetting is not None:
            self._began = np.where(resetting, self._steps, self._began)
            rewards[resetting], self._finished[resetting] = 0, 0
            flags[1] = self._at_time_limit()
        elif self._steps == self.max_episode_steps:
            flags[1] = True
        info = self._info(events, jobs, flags)
        if self._has_cost:
            stepped = flags[2].copy() if resetting is None else ~resetting
            info["cost"], info["_cost"] = task.costs(sampler, states, rates, departed) * stepped, stepped
        return task.observer(outcomes), rewards, flags[0], flags[1], info

    def _autoreset_outcomes(self, copies: np.ndarray) -> np.ndarray:
        """The packed outcomes, with no event, that take some copies to the start of their next episode."""
        starts = np.zeros(np.count_nonzero(copies), dtype=np.int64)
        if self._goes_on():
            starts[:] = self._state_numbers()[copies]
        return self._placed(starts, None, copies) << STATE_SHIFT | self.task.chain.jobs[starts] << JOBS_SHIFT

    @contextmanager
    def fork(self) -> Iterator[None]:
        """Take back the steps made inside. The next step meets the random numbers of the last of them."""
        note_use("forks the env")
        before = self._states, self._finished, self._steps, self._began, self.hook
        self.hook, transitions = None, self._transitions
        try:
            yield
        finally:
            self._states, self._finished, self._steps, self._began, self.hook = before
        self._redo = self._transitions > transitions

    def restart(self, copies: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Move some copies to new state numbers, and return their observations. Their time limits run on."""
        note_use("restarts in chosen states")
        rows = self._states[copies]
        rows = rows - rows % self.task.chain.size + states  # in a family, each copy keeps its line
        self._move(copies, rows)
        return self.task.observer(rows)

    def _move(self, copies: np.ndarray, states: np.ndarray) -> None:
        self._states, self._finished = self._states.copy(), self._finished.copy()  # a fork may hold these
        self._states[copies], self._finished[copies] = states, 0

    def _info(self, events: np.ndarray, jobs: np.ndarray, flags: np.ndarray) -> dict[str, Any]:
        time = np.empty(self.num_envs)
        time.fill(self._steps / self._rate)
        if self._began is not None:
            time = self._ages() / self._rate
        info = {
            "time": time,
            "event": events,
            "finished": self._finished.copy(),
            "work_in_progress": jobs,
            "_time": flags[2],
            "_event": flags[3],
            "_finished": flags[4],
            "_work_in_progress": flags[5],
        }
        if self.masks_in_info:
            info["action_mask"], info["_action_mask"] = (
                self.distinct_actions().astype(np.int8),
                flags[5].copy(),
            )
        return info
