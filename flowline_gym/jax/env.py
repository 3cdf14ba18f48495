"""The JAX env, with gymnax's interface. `make_jax` makes it."""

from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
from flax import struct
from gymnax.environments import environment, spaces

from flowline_gym.audit.usage import WATCH
from flowline_gym.envs.family import FlowlineFamilyEnv
from flowline_gym.envs.family_task import FamilyTask, highest
from flowline_gym.envs.single import FlowlineEnv
from flowline_gym.envs.task import Task
from flowline_gym.errors import InputError
from flowline_gym.events import Event
from flowline_gym.jax.tables import EnvParams, Tables, form_of, tables_of

Info = dict[str, jax.Array]


@struct.dataclass
class EnvState(environment.EnvState):
    """Where an episode stands. `time` counts its steps."""

    state_number: jax.Array  # the row in `Solution.states`
    line: jax.Array  # the place among the params' lines
    finished: jax.Array


class FlowlineJaxEnv(environment.Environment):
    """Pure functions that work under `jit`, `vmap` and `scan`. The task never terminates.

    Compiled code cannot raise an error, so an action outside the space idles, and is paid NaN.
    """

    masks_in_info = start_empty = False  # in a pickle that does not say

    def __init__(self, task: Task, max_steps: int, masks_in_info: bool, start_empty: bool) -> None:
        self.masks_in_info, self.start_empty = masks_in_info, start_empty
        self.task, self.lines, self.gamma = task, list(task.lines), task.chain.line.gamma
        self._params = EnvParams(max_steps, tables_of(task, masks_in_info))

    def _tables(self, params: EnvParams | None) -> Tables:
        tables, own = getattr(params, "tables", None) or self._params.tables, form_of(self.task)
        if tables.form not in (None, own):
            raise InputError(
                f"params: their states, actions, modes and context are {tables.form}, and the env's {own}; "
                "make them with make_jax, from lines of the same form and with the same arguments"
            )
        return tables

    def to_gymnasium(self) -> gymnasium.Env:
        """The Gymnasium env with the same lines and modes, in which policies are scored."""
        task = self.task
        modes = task.observation, task.action, task.reward, task.information
        flags: dict[str, Any] = {"action_mask": self.masks_in_info, "start_empty": self.start_empty}
        if isinstance(task, FamilyTask):
            return FlowlineFamilyEnv(self.lines, *modes, context=task.context, **flags)
        return FlowlineEnv(self.lines[0], *modes, **flags)

    @property
    def name(self) -> str:
        return "FlowlineFamily-v0" if isinstance(self.task, FamilyTask) else "Flowline-v0"

    @property
    def cost_limit(self) -> float:
        """With `min_throughput`: the target is met exactly when the mean of `info["cost"]` is within this."""
        return self.task.cost_limit

    @property
    def default_params(self) -> EnvParams:
        return self._params

    @property
    def num_actions(self) -> int:
        return self.task.chain.choices.count if self.task.action == "binary" else 1

    def action_space(self, params: EnvParams | None = None) -> spaces.Space:
        return (
            spaces.Discrete(self.num_actions) if self.task.action == "binary" else spaces.Box(0.0, 1.0, (1,))
        )

    def get_action_meanings(self) -> list[str]:
        """A readable name for each action."""
        return self.lines[0].action_meanings

    def action_masks(self, state: EnvState, params: EnvParams | None = None) -> jax.Array:
        """With `dispatch` or `action_mask`: true for one of each set of actions that do the same here."""
        masks = self._tables(params).masks
        if (masks := self._params.tables.masks if masks is None else masks) is None:
            raise InputError(
                "action_masks: only a line with dispatch = true has them, unless action_mask=True"
            )
        return masks[state.state_number]

    def observation_space(self, params: EnvParams | None = None) -> spaces.Space:
        space: Any = self.task.observer.make_space()
        if isinstance(space, gymnasium.spaces.Discrete):
            return spaces.Discrete(int(space.n))
        if isinstance(space, gymnasium.spaces.Box):
            return spaces.Box(space.low, space.high, space.shape)
        return spaces.Box(0, highest(space), space.shape, jnp.int32)  # gymnax has no MultiDiscrete

    def state_space(self, params: EnvParams | None = None) -> spaces.Dict:
        most = int(jnp.iinfo(jnp.int32).max)
        counts = {
            "time": most,
            "state_number": self.task.chain.size,
            "line": self._tables(params).prices.shape[1],
            "finished": most,
        }
        return spaces.Dict({name: spaces.Discrete(count) for name, count in counts.items()})

    def is_terminated(self, state: EnvState, params: EnvParams | None = None) -> jax.Array:
        return jnp.zeros((), bool)

    def get_obs(self, state: EnvState, params: EnvParams | None = None, key: Any = None) -> jax.Array:
        return self._tables(params).observation(state.line, state.state_number)

    def reset_env(self, key: jax.Array, params: EnvParams) -> tuple[jax.Array, EnvState]:
        zero, lines = jnp.zeros((), jnp.int32), self._tables(params).prices.shape[1]
        line = jax.random.randint(key, (), 0, lines, jnp.int32) if lines > 1 else zero
        state = EnvState(time=zero, state_number=zero, line=line, finished=zero)
        return self.get_obs(state, params), state

    def step_env(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams
    ) -> tuple[jax.Array, EnvState, jax.Array, jax.Array, Info]:
        WATCH.lose()  # compiled steps cannot be counted
        tables, rate = self._tables(params), jnp.asarray(action, jnp.float32).reshape(())
        count, place = self.task.chain.choices.count, state.line * len(tables.jobs) + state.state_number
        allowed = (rate >= 0) & (rate <= count - 1)
        if self.task.action == "binary":
            allowed &= rate == jnp.floor(rate)
            taken = jnp.where(allowed, rate, 0).astype(jnp.int32)
        else:
            taken = allowed & (jax.random.uniform(jax.random.fold_in(key, 1)) < rate)
        reached, event = tables.draw(key, place, count * place + taken)
        departed, jobs = event == int(Event.DEPARTURE), tables.jobs[reached]

        def mean_of(by_row: jax.Array) -> jax.Array:
            if self.task.action == "binary":
                return by_row[count * place + taken]
            return (1 - rate) * by_row[2 * place] + rate * by_row[2 * place + 1]

        if self.task.reward == "sampled":
            reward = tables.prices[0, state.line] * departed - tables.prices[1, state.line] * jobs
        else:
            reward = mean_of(tables.rewards)
        state = EnvState(state.time + 1, reached, state.line, state.finished + departed)
        clock = self.task.chain.line.uniformization_rate if tables.rate is None else tables.rate
        info = {
            "time": state.time / clock,
            "event": event,
            "finished": state.finished,
            "work_in_progress": jobs,
            "line": state.line,
            "discount": jnp.ones((), jnp.float32),  # gymnax's flag of a step that does not terminate; not γ
        }
        if self.masks_in_info:
            info["action_mask"] = self.action_masks(state, params).astype(jnp.int8)
        if tables.costs is not None:
            info["cost"] = (
                1 - departed.astype(jnp.float32) if self.task.reward == "sampled" else mean_of(tables.costs)
            )
        paid = jnp.where(allowed, reward, jnp.nan)
        return self.get_obs(state, params), state, paid, self.is_terminated(state), info

    def step(self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None) -> Any:
        """`(obs, state, reward, terminated, truncated, info)`. A truncated episode is reset at once.

        On a long-run line, that reset leaves the line where it stands.
        """
        WATCH.lose()  # `step_env` may have been compiled before the run began
        return self._step(key, state, action, params or self._params)

    def reset(self, key: jax.Array, params: EnvParams | None = None) -> tuple[jax.Array, EnvState]:
        """`(obs, state)` of an empty line with all machines up."""
        return super().reset(key, params or self._params)

    @partial(jax.jit, static_argnames="self")
    def _step(self, key: jax.Array, state: EnvState, action: Any, params: EnvParams) -> Any:
        # gymnax's own step chooses between two observations; choosing between two states is far cheaper.
        last, state, reward, terminated, info = self.step_env(key, state, action, params)
        truncated = self.is_truncated(state, params)
        _, fresh = self.reset_env(jax.random.fold_in(key, 2), params)
        if not self.start_empty:
            stored_flag = self._tables(params).is_long_run  # params pickled by an earlier release have none
            goes_on = self.lines[0].is_long_run if stored_flag is None else stored_flag
            fresh = replace(fresh, state_number=jnp.where(goes_on, state.state_number, 0))
        state = jax.tree.map(partial(jnp.where, truncated), fresh, state)
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": last}
        if self.masks_in_info:
            info["action_mask"] = self.action_masks(state, params).astype(jnp.int8)
        return self.get_obs(state, params), state, reward, terminated, truncated, info


class NeverDoneJaxEnv(FlowlineJaxEnv):
    """The same env for trainers that stop bootstrapping at `done`: one episode that never ends.

    `step` returns `(obs, state, reward, done, info)`. `params.max_steps_in_episode` is left for a trainer's
    own evaluation to stop at.
    """

    @partial(jax.jit, static_argnames="self")
    def _step(self, key: jax.Array, state: EnvState, action: Any, params: EnvParams) -> Any:
        return self.step_env(key, state, action, params)
