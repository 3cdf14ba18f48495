"""The tables of an env whose layers are all known. They are worked out, and the env is never stepped."""

from functools import cached_property
from typing import Any

import numpy as np

from flowline_baselines.policies import release_chances
from flowline_baselines.scoring.env.known_layers import Effect, Steps
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.env.tables import DependsOn, EnvTables, RewardSample
from flowline_baselines.solvers.paid_task import paid_task
from flowline_baselines.solvers.policy_values import policy_mean
from flowline_gym.chain import in_blocks
from flowline_gym.chain.shaping import shaped_costs
from flowline_gym.envs.sampling import STATE_SHIFT


def read_env(stack: EnvStack) -> "ReadEnv | None":
    """The tables of an env; None if they cannot be found without running it."""
    if stack.effects is None or sum(bool(effect.frames) for effect in stack.effects) > 1:
        return None
    tables = ReadEnv(stack, stack.effects)
    keeps_frames_apart = tables.first.size == tables.first_history(1).size
    return tables if keeps_frames_apart else None


class ReadEnv(EnvTables):
    """The line's own observations, actions and rewards, put through the `effects` of an env's layers."""

    def __init__(self, stack: EnvStack, effects: list[Effect]) -> None:
        super().__init__(stack)
        chain, self._effects = stack.task.chain, effects
        place = next((place for place, effect in enumerate(effects) if effect.frames), len(effects))
        self._stacking = effects[place] if place < len(effects) else None
        # The maps of observations that lie beneath any stack of frames, and those that lie over it.
        self._inner_maps = [effect.observations for effect in effects[:place] if effect.observations]
        self._outer_maps = [effect.observations for effect in effects[place:] if effect.observations]
        self._changes_actions = any(effect.actions for effect in effects)
        self.is_transparent = not (self._stacking or self._inner_maps or self._changes_actions)

        in_info = stack.info_masks and all(core.masks_in_info for core in stack.cores)
        if stack.masked and (chain.line.dispatches or in_info):
            self.masks = chain.masks(np.arange(self.size))
        self._first_frame = self._mapped_frames(np.zeros(1, dtype=np.intp))[0]
        self.width = self._first_frame.size
        self.first = self.shown(self.first_history(1))[0]
        if self.first.size > self.width:
            self.depends_on = DependsOn.FRAMES

    def _mapped_frames(self, states: np.ndarray) -> np.ndarray:
        """What the layers beneath any stack of frames show, shape (states, ...)."""
        seen = self.stack.task.observer(states)
        for convert in self._inner_maps:
            seen = convert(seen, states)
        return seen if isinstance(seen, np.ndarray) else self.stack.packing.pack(seen)

    @cached_property
    def _all_frames(self) -> np.ndarray:
        every = np.arange(self.size)
        return np.concatenate([self._mapped_frames(every[block]) for block in in_blocks(self.size)])

    def _newest_frames(self, states: np.ndarray) -> np.ndarray:
        frames = self._all_frames[states] if self._inner_maps else self._mapped_frames(states)
        return frames.reshape(len(states), -1)

    def frames_of(self, states: np.ndarray) -> np.ndarray:
        if not self._outer_maps:
            return self._newest_frames(states)
        seen = self.shown(self.next_history(self.first_history(len(states)), states))
        return seen.reshape(len(states), -1)[:, -self.width :]

    def first_history(self, count: int) -> np.ndarray:
        frames = [self._first_frame]
        if self._stacking:
            padding = self._first_frame if self._stacking.padding is None else self._stacking.padding
            frames = [np.asarray(padding, self._first_frame.dtype)] * (self._stacking.frames - 1) + frames
        return np.tile(np.ravel(frames), (count, 1))

    def next_history(self, history: np.ndarray, states: np.ndarray) -> np.ndarray:
        return np.hstack([history[:, self.width :], self._newest_frames(states)])

    def shown(self, history: np.ndarray) -> np.ndarray:
        if not self._stacking:
            return history.reshape(len(history), *self._first_frame.shape)
        seen: Any = history.reshape(len(history), *self._stacking.stacked_shape)
        for convert in self._outer_maps:
            seen = convert(seen, np.zeros(len(history), dtype=np.intp))
        return seen if isinstance(seen, np.ndarray) else self.stack.packing.pack(seen)

    def _sent_down(self, actions: np.ndarray, states: np.ndarray) -> list[np.ndarray]:
        """The actions that reach each layer, from the line outwards. The last are those that were sent."""
        reaching = [actions]
        for effect in self._effects[:0:-1]:
            reaching.append(effect.actions(reaching[-1], states) if effect.actions else reaching[-1])
        return reaching[::-1]

    @cached_property
    def line_actions(self) -> np.ndarray:  # type: ignore[override]
        every = np.arange(self.size)
        sent = (np.full(self.size, action) for action in self.test_actions.ravel())
        return np.column_stack([self._sent_down(actions, every)[0] for actions in sent]).astype(float)

    def applied_chances(self, answers: np.ndarray, states: np.ndarray) -> np.ndarray:
        if not self._changes_actions:
            return self.allowed_chances(answers, states)
        if self.stack.binary:
            return policy_mean(self.allowed_chances(answers, states), self.line_actions[states])
        rates = self._sent_down(answers.ravel().astype(self.stack.action_space.dtype), states)[0]
        return release_chances(rates).astype(float)

    def table_under(self, answers: np.ndarray) -> np.ndarray:
        return self.applied_chances(answers, np.arange(self.size))

    def sample_rewards(self) -> list[RewardSample]:
        """Where the env samples its rewards, one sample has every job leave that can, and the other none."""
        return [self._rewards(jobs_leave) for jobs_leave in (True, False)]

    def _rewards(self, jobs_leave: bool) -> RewardSample:
        task, chain, states = self.stack.task, self.stack.task.chain, np.arange(self.size)
        departures = chain.by_action(chain.departures())
        if task.reward == "sampled":
            departures = (departures > 0) * float(jobs_leave)
            paid = task.sampler.sampled_reward(states[:, None], departures, chain.jobs[:, None] - departures)
        else:
            paid = chain.by_action(paid_task(chain, task.reward).rewards)
        is_shaped_cost = task.reward == "shaped" and chain.line.min_throughput
        costs = chain.by_action(shaped_costs(chain)) if is_shaped_cost else 1 - departures

        columns = []
        for action in range(chain.choices.count):
            reaching = self._sent_down(np.full(self.size, action), states)
            taken = states, reaching[0]
            rewards = paid[taken]
            for effect, actions in zip(self._effects, reaching, strict=True):
                if effect.rewards:
                    rewards = effect.rewards(rewards, Steps(states, actions, costs[taken]))
            columns.append((reaching[0], rewards, paid[taken]))
        line_actions, agent_rewards, line_rewards = map(np.column_stack, zip(*columns, strict=True))
        return RewardSample(line_actions, agent_rewards.astype(float), line_rewards)


class ReadEpisode:
    """One episode that is played from an env's tables. It takes the same calls as `EnvDriver`."""

    copies = 1

    def __init__(self, tables: EnvTables) -> None:
        self._tables, self._rng = tables, np.random.default_rng(0)
        self.reset()

    def reset(self) -> np.ndarray:
        """Go back to the empty line, and return its observation as a batch of one."""
        self.states, self._history = np.zeros(1, dtype=np.intp), self._tables.first_history(1)
        self.line_actions, self.line_steps = np.zeros(1), np.ones(1, dtype=np.intp)
        return self._tables.shown(self._history)

    def masks(self) -> np.ndarray | None:
        """The actions that are allowed now, as a batch of one; None if no masks are read."""
        return self._tables.masks_of(self.states)

    def step(self, actions: np.ndarray, next_states: np.ndarray | None, condition: int) -> np.ndarray:
        """Move to `next_states`, or else by chance; but either way to this `condition` of the machines."""
        tables, chain = self._tables, self._tables.stack.task.chain
        if not tables.stack.action_count:  # no known layer changes an action of dispatching
            actions = tables.applied_chances(actions.astype(float), self.states)
        self.line_actions = actions.astype(float)
        reached = self._moved(actions) if next_states is None else next_states
        self.states = reached - reached % chain.shape[1] + condition
        self._history = tables.next_history(self._history, self.states)
        return tables.shown(self._history)

    def _moved(self, line_actions: np.ndarray) -> np.ndarray:
        stack = self._tables.stack
        sampler = stack.task.sampler
        taken = line_actions if stack.action_count else self._rng.random(1) < line_actions
        rows = self.states * sampler.actions + taken
        return sampler.draw(self.states, rows, self._rng.random(1) * sampler.width) >> STATE_SHIFT
