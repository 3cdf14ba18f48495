"""The tables of an env that has a layer which is not known. They are found by running it.

The line beneath the wrappers is led through all its states, twice and in different orders, and is also left
to run freely. If two visits to a state disagree, the wrappers have memory or are random.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.arrays import to_numpy
from flowline_baselines.progress import tell_progress
from flowline_baselines.scoring.env.driver import EnvDriver, running
from flowline_baselines.scoring.env.reading import read_env
from flowline_baselines.scoring.env.stack import SCORING_LOCK, EnvStack
from flowline_baselines.scoring.env.tables import DependsOn, EnvTables, RewardSample, all_close, allowed
from flowline_baselines.solvers.policy_values import policy_mean
from flowline_gym.audit.usage import scoring

_FREE_STEPS = 1100  # over all copies, and at least `_LEAST_ROUNDS` in each
_LEAST_ROUNDS = 48
_MOST_CALLS = 200_000  # of the env, to send every action in every state


@contextmanager
def env_tables(stack: EnvStack) -> Iterator[EnvTables]:
    """An env's tables: read if its layers are known, and otherwise probed. The block may ask for more."""
    with SCORING_LOCK, scoring(users_code=True):
        stack.fix_line(None)
        if known := read_env(stack):
            yield known
        else:
            with running(stack) as driver:
                yield ProbedEnv(driver)


class Visits(NamedTuple):
    """A row for each step of each copy: the state, what was shown and sent, and what reached the line."""

    states: np.ndarray
    frames: np.ndarray
    masks: np.ndarray  # with no columns, if the env has none
    actions: np.ndarray
    line_actions: np.ndarray  # NaN unless the line took exactly one step


class ProbedEnv(EnvTables):
    """The tables of the env of a running `EnvDriver`. Here a history is the observation itself."""

    def __init__(self, driver: EnvDriver) -> None:
        super().__init__(driver.stack)
        self.driver, self._rng = driver, np.random.default_rng(0)
        self.first = driver.reset()[0]
        self.width, self.native = self.first.size, driver.native
        self._frames = np.empty((self.size, 0))  # by state
        self.line_actions = np.broadcast_to(self.test_actions.ravel()[:2].astype(float), (self.size, 2))
        # With more than two actions: by state and action sent, the action that reached the line, or −1.
        self.applied = np.broadcast_to(-1, (self.size, self.stack.action_count))
        self._measure()

    def frames_of(self, states: np.ndarray) -> np.ndarray:
        return self._frames[states]

    def first_history(self, count: int) -> np.ndarray:
        return np.tile(self.first.ravel(), (count, 1))

    def next_history(self, history: np.ndarray, states: np.ndarray) -> np.ndarray:
        return np.hstack(
            [history[:, self.width :], self.frames_of(states)], dtype=history.dtype, casting="unsafe"
        )

    def shown(self, history: np.ndarray) -> np.ndarray:
        return history.reshape(len(history), *self.first.shape)

    def applied_chances(self, answers: np.ndarray, states: np.ndarray) -> np.ndarray:
        chances = self.allowed_chances(answers, states)
        if not self.stack.action_count:
            return policy_mean(chances, self.line_actions[states])
        count = self.stack.task.chain.choices.count
        cells = np.arange(len(states))[:, None] * count + self.applied[states].clip(min=0)
        return np.bincount(cells.ravel(), chances.ravel(), len(states) * count).reshape(-1, count)

    def send_every_action(self) -> None:
        """Fill in `applied`, for a policy that has no table, unless that would take too long."""
        if self.size * self.stack.action_count > _MOST_CALLS * self.stack.copies:
            return
        self.applied = self.applied.copy()
        for action in range(self.stack.action_count):
            visits = self._visit_all_states(np.full(self.size, action))
            self.applied[visits.states, visits.actions] = np.nan_to_num(visits.line_actions, nan=-1)
        if ((self.applied < 0) & (True if self.masks is None else self.masks)).any():
            self.applied[:] = -1  # some action made no step of the line, or several

    def table_under(self, answers: np.ndarray) -> np.ndarray | None:
        """The policy table that the line gets from an answer for every state; None if that is not steady.

        Where there are two actions, both have been sent in every state already. Any other action that the
        answers need is sent now.
        """
        every, choices = np.arange(self.size), self.stack.task.chain.choices
        if not self.acts_by_state:
            return None
        if self.stack.binary:
            return self.applied_chances(answers, every)
        if not self.stack.action_count:
            line_actions = self._line_actions_under(answers)
            return (
                line_actions
                if line_actions is None or choices.count == 2
                else choices.table(line_actions.astype(np.intp))
            )
        table, self.applied = np.zeros((self.size, choices.count)), self.applied.copy()
        likeliest_first = np.argsort(-self.allowed_chances(answers, every), axis=1).T
        for sent in likeliest_first[: np.count_nonzero(answers, axis=1).max()]:
            if (applied := self._line_actions_under(sent)) is None:
                return None
            self.applied[every, sent] = applied
            table[every, applied.astype(np.intp)] += answers[every, sent]
        return table

    def _line_actions_under(self, actions: np.ndarray) -> np.ndarray | None:
        """What reaches the line in each state from the action given for it; None if two visits disagree."""
        first, second = self._visit_all_states(actions), self._visit_all_states(actions)
        line_actions = _by_key(first.states, first.line_actions, self.size)
        if np.isnan(line_actions).any() or not all_close(line_actions[second.states], second.line_actions):
            return None
        return (
            actions.ravel()
            if np.array_equal(line_actions, actions.ravel().astype(np.float32))
            else line_actions
        )

    def sample_rewards(self) -> list[RewardSample]:
        last_line_rewards = _record_line_rewards(self.stack.cores)
        return [self._reward_sample(last_line_rewards, seed) for seed in (0, 1)]

    def _reward_sample(self, last_line_rewards: list[Any], seed: int) -> RewardSample:
        """Take every action in every state, in a random order."""
        driver, count = self.driver, self.stack.task.chain.choices.count
        found = np.empty((3, self.size, count))
        rounds = -(-count * self.size // driver.copies)
        pairs = np.resize(np.random.default_rng(seed).permutation(count * self.size), (rounds, driver.copies))
        all_states, all_actions = np.divmod(pairs, count)
        seen = None
        for states, actions, next_states in zip(
            all_states, all_actions, [*all_states[1:], None], strict=True
        ):
            if seen is None:  # a first step, or one after a time limit, only gets to the states
                driver.reset()
                driver.step(actions, states)
            seen = driver.step(actions, next_states)
            agent_rewards = to_numpy(driver.rewards).ravel()
            found[:, states, actions] = driver.line_actions, agent_rewards, np.concatenate(last_line_rewards)
        return RewardSample(found[0] if self.stack.binary else found[0].astype(np.intp), found[1], found[2])

    def _measure(self) -> None:
        free, coins = self._run_freely(), self._rng.integers(2, size=self.size)
        if np.isnan(free.line_actions).any():  # a call is not one step of the line, so no state has a row
            self.depends_on, self.acts_by_state = DependsOn.MORE, False
            self.line_actions = np.full((self.size, 2), np.nan)
            if self.driver.has_masks:
                self.masks = np.broadcast_to(free.masks[0], (self.size, free.masks.shape[1]))
            return
        visits = _joined(
            [
                free,
                self._visit_all_states(self.test_actions[coins]),
                self._visit_all_states(self.test_actions[1 - coins]),
            ]
        )
        by_state, self.line_actions = self._read_observations(visits), self._read_actions(visits)
        self.acts_by_state = not np.isnan(self.line_actions).any()
        if not by_state:
            self.depends_on = DependsOn.MORE
        elif self.width < self.first.size:
            self.depends_on = DependsOn.FRAMES

    def _run_freely(self) -> Visits:
        """Act at random, and then keep to each action for long. This shows any stacking of frames."""
        quarter, copies = max(_FREE_STEPS // self.driver.copies, _LEAST_ROUNDS) // 4, self.driver.copies
        at_random = self._rng.integers(2, size=(2 * quarter, copies))
        plan = cycle([*at_random, *np.repeat([[0] * copies, [1] * copies], quarter, axis=0)])
        free, shifts = self._walk([None] * 4 * quarter, lambda states: self.test_actions[next(plan)])
        if (free.frames != free.frames[0]).any():  # a constant observation shifts by any width
            self.width = min(shifts, default=self.width)
        return free._replace(frames=free.frames[:, -self.width :])

    def _read_observations(self, visits: Visits) -> bool:
        """Keep each state's frame and masks, and return whether the state alone decides them."""
        frames, masks = (_by_key(visits.states, each, self.size) for each in (visits.frames, visits.masks))
        self._frames, self.masks = frames, masks if self.driver.has_masks else None
        by_state = all_close(frames[visits.states], visits.frames) and all_close(
            masks[visits.states], visits.masks
        )
        starts_alike = all(all_close(row, self.first) for _ in range(2) for row in self.driver.reset())
        return by_state and starts_alike and all_close(self.first.ravel()[-self.width :], frames[0])

    def _read_actions(self, visits: Visits) -> np.ndarray:
        """What reaches the line from the two test actions, shape (states, 2); all NaN if that varies."""
        if all_close(visits.actions.reshape(len(visits.line_actions), -1)[:, 0], visits.line_actions):
            return self.line_actions
        visits = _joined(
            [visits, self._visit_all_states(self.test_actions[self._rng.integers(2, size=self.size)])]
        )
        first, second = (
            (visits.actions == test_action).reshape(len(visits.line_actions), -1).all(axis=1)
            for test_action in self.test_actions
        )
        keys, line_actions = (2 * visits.states + second)[first | second], visits.line_actions[first | second]
        table = _by_key(keys, line_actions, 2 * self.size)
        acts_by_state = all_close(table[keys], line_actions) and not np.isnan(visits.line_actions).any()
        return table.reshape(-1, 2) if acts_by_state else np.full((self.size, 2), np.nan)

    def _visit_all_states(self, actions: np.ndarray) -> Visits:
        """Visit every state in a new random order, and send the action that `actions` has for it."""
        rounds = -(-self.size // self.driver.copies) + 1
        destinations = np.resize(self._rng.permutation(self.size), (rounds, self.driver.copies))
        return self._walk(list(destinations), lambda states: actions[states])[0]

    def _walk(
        self, destinations: Sequence[np.ndarray | None], choose: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[Visits, set[int]]:
        """Take a step to each row of `destinations` in turn, or a free step for None.

        Also returns each width by which every observation was the one before it, shifted. Those are the
        possible widths of a frame.
        """
        driver, rows = self.driver, []
        seen = driver.reset().reshape(driver.copies, -1)
        watching = destinations[0] is None
        shifts = {width for width in range(1, seen.shape[1]) if watching and seen.shape[1] % width == 0}
        step = cuts = 0
        while step < len(destinations):
            if step % 5000 == 4999:
                tell_progress(
                    f"probing the env, step {step + 1:,} of {len(destinations):,}", first=step < 5000
                )
            states, masks = driver.states.copy(), driver.masks()
            actions = allowed(choose(states), masks)
            next_observations = driver.step(actions, destinations[step])
            line_actions = np.where(driver.line_steps == 1, driver.line_actions, np.nan)
            masks = np.empty((driver.copies, 0)) if masks is None else masks
            rows.append(Visits(states, seen[:, -self.width :], masks, actions, line_actions))
            if next_observations is None:  # the episode was cut short, so go there from a new one
                cuts += 1
                if cuts > 2:
                    raise self.stack.refusal("it ends episodes as soon as they start, or in some states")
                next_observations = driver.reset().reshape(driver.copies, -1)
            else:
                step, cuts, next_observations = step + 1, 0, next_observations.reshape(driver.copies, -1)
                shifts = {
                    width
                    for width in shifts
                    if np.array_equal(next_observations[:, :-width], seen[:, width:])
                }
            seen = next_observations
        return _joined(rows), shifts


def _by_key(keys: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    table = np.zeros((count, *values.shape[1:]), dtype=values.dtype)
    table[keys] = values
    return table


def _joined(parts: list[Visits]) -> Visits:
    return Visits(*map(np.concatenate, zip(*parts, strict=True)))


def _record_line_rewards(cores: list[Any]) -> list[Any]:
    """A list that always holds the last rewards of each Flowline env, until the env is put back."""
    last_rewards: list[Any] = [None] * len(cores)

    def recording(number: int, step: Callable[..., Any]) -> Callable[..., Any]:
        def recorded_step(*arguments: Any) -> Any:
            result = step(*arguments)
            last_rewards[number] = np.array(result[1], ndmin=1)
            return result

        return recorded_step

    for number, core in enumerate(cores):
        core.step = recording(number, core.step)
    return last_rewards
