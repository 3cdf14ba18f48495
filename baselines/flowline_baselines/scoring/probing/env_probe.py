"""Finding out what an env really shows in each state and does with each action, by running it.

The line beneath the wrappers is led through all its states, twice and in different orders, and is also left
to run freely. If two visits to a state disagree, the wrappers have memory or are random.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from enum import Enum
from itertools import cycle
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from flowline_baselines.policies import release_chances, uses_hidden
from flowline_baselines.progress import tell_progress
from flowline_baselines.scoring.probing.env_driver import EnvDriver
from flowline_baselines.solvers.policy_values import policy_mean
from flowline_gym import InputError

_FREE_STEPS = 1100  # over all copies, and at least `_LEAST_ROUNDS` in each
_LEAST_ROUNDS = 48
_MOST_CALLS = 200_000  # of the env, to send every action in every state


class Sees(Enum):
    """What decides an observation."""

    STATE = "the state"
    FRAMES = "the last few states, as a stack of frames"
    MORE = "anything else"


class Visits(NamedTuple):
    """A row for each step of each copy: the state, what was shown and sent, and what reached the line."""

    states: np.ndarray
    frames: np.ndarray
    masks: np.ndarray  # with no columns, if the env has none
    actions: np.ndarray
    line_actions: np.ndarray  # NaN unless the line took exactly one step


def all_close(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two arrays agree but for single-precision rounding."""
    if a.shape != b.shape:
        return False
    if np.array_equal(a, b):
        return True
    scale = min(float(np.nanmax(np.abs(a), initial=0)), 1.0)
    return np.allclose(a, b, rtol=1e-5, atol=1e-6 * scale, equal_nan=True)


class EnvProbe:
    """What the env of a running `EnvDriver` shows and does, as tables by state.

    Unless `sees` is `Sees.MORE`, an observation is a row of one or more frames. The state decides the last
    frame, and the others are the frames of the steps before.
    """

    def __init__(self, driver: EnvDriver) -> None:
        self.driver, self.size, self.sees = driver, driver.task.chain.size, Sees.STATE
        self.acts_by_state = True  # whether the state and the action decide what the line gets
        self._rng = np.random.default_rng(0)
        self.first = driver.reset()[0]  # the observation that every episode starts with
        self.width = self.first.size  # of one frame
        self._frames: np.ndarray | None = None  # by state; an env without wrappers shows its own
        self._masks: np.ndarray | None = None
        self._test_actions = self._pick_test_actions()
        # By state, what the line gets for two test actions; NaN if that depends on the past or on chance.
        self.line_actions = np.broadcast_to(self._test_actions.ravel()[:2].astype(float), (self.size, 2))
        # With more than two actions: by state and action sent, the action that reached the line, or −1.
        self.applied = np.broadcast_to(
            np.arange(driver.action_count) if driver.is_bare else -1, (self.size, driver.action_count)
        )
        if not driver.is_bare:
            self._measure()
        elif driver.has_masks:
            self._masks = driver.task.chain.masks(np.arange(self.size))

    def frames_of(self, states: np.ndarray) -> np.ndarray:
        """The newest frame in each of some states, shape (states, width)."""
        frames = self.driver.task.observer(states) if self._frames is None else self._frames[states]
        return frames.reshape(len(states), -1)

    def observations(self, states: np.ndarray) -> np.ndarray:
        """The observations in some states, shape (states, ...). Only for an env that shows one frame."""
        return self.frames_of(states).reshape(len(states), *self.first.shape)

    def masks_of(self, states: np.ndarray) -> np.ndarray | None:
        """The actions allowed in each of some states, shape (states, actions); None if no masks are read."""
        return None if self._masks is None else self._masks[states]

    def first_batch(self, count: int = 7) -> tuple[np.ndarray, np.ndarray | None]:
        """A batch of copies of the first observation, and its masks.

        Its size is about `count`, but is none of the observation's own dimensions. A policy can then not
        mistake the batch for one observation.
        """
        count = next(
            each
            for each in (count, 7, 11, 13, 17)
            if each not in {*self.first.shape, *self.driver.packing.lengths}
        )
        return np.repeat(self.first[None], count, axis=0), self.masks_of(np.zeros(count, dtype=np.intp))

    def gives_away(self) -> bool:
        """Whether the wrappers show, or act on, failure information that the env itself hides."""
        tables = [self._masks] if self.driver.is_bare else [self._frames, self._masks, self.line_actions]
        return any(each is not None and uses_hidden(self.driver.task, each) for each in tables)

    def next_observations(self, seen: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The batch of observations that follows the batch `seen`, when the copies reach `states`."""
        older = seen.reshape(len(seen), -1)[:, self.width :]
        joined = np.hstack([older, self.frames_of(states)], dtype=seen.dtype, casting="unsafe")
        return joined.reshape(seen.shape)

    def applied_chances(self, answers: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The chances of the actions that reach the line, given a policy's answers in some states."""
        chance = self._checked(answers, states)
        if self.driver.is_bare or not self.driver.action_count:
            return chance if self.driver.is_bare else policy_mean(chance, self.line_actions[states])
        count = self.driver.task.chain.choices.count
        cells = np.arange(len(states))[:, None] * count + self.applied[states].clip(min=0)
        return np.bincount(cells.ravel(), chance.ravel(), len(states) * count).reshape(-1, count)

    def send_every_action(self) -> None:
        """Fill in `applied`, for a policy that has no table, unless that would take too long."""
        driver = self.driver
        if driver.is_bare or self.size * driver.action_count > _MOST_CALLS * driver.copies:
            return
        self.applied = self.applied.copy()
        for action in range(driver.action_count):
            visits = self._visit_all_states(np.full(self.size, action))
            self.applied[visits.states, visits.actions] = np.nan_to_num(visits.line_actions, nan=-1)
        if ((self.applied < 0) & (True if self._masks is None else self._masks)).any():
            self.applied[:] = -1  # some action made no step of the line, or several

    def _checked(self, answers: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The answers as chances, refused if any falls on an action that the masks forbid."""
        chance, masks = (
            answers if self.driver.action_count else release_chances(answers),
            self.masks_of(states),
        )
        if masks is not None and (policy_mean(chance, ~masks) > 1e-6).any():
            state = states[(policy_mean(chance, ~masks) > 1e-6).argmax()]
            raise InputError(
                "policy: it takes action masks, but chooses an action that they forbid in state "
                f"{tuple(self.driver.task.chain.states[state].tolist())}"
            )
        return chance

    def table_under(self, answers: np.ndarray) -> np.ndarray | None:
        """The policy table that the line gets from an answer for every state; None if that is not steady.

        Where there are two actions, both have been sent in every state already. Any other action that the
        answers need is sent now.
        """
        every, choices = np.arange(self.size), self.driver.task.chain.choices
        if not self.acts_by_state:
            return None
        if self.driver.is_bare or self.driver.binary:
            return self.applied_chances(answers, every)
        if not self.driver.action_count:
            line_actions = self._line_actions_under(answers)
            return (
                line_actions
                if line_actions is None or choices.count == 2
                else choices.table(line_actions.astype(np.intp))
            )
        table, self.applied = np.zeros((self.size, choices.count)), self.applied.copy()
        likeliest_first = np.argsort(-self._checked(answers, every), axis=1).T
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

    def _pick_test_actions(self) -> np.ndarray:
        space = deepcopy(self.driver.action_space)
        if isinstance(space, spaces.Discrete):
            return space.start + np.array([0, int(space.n) - 1])
        space.seed(0)
        return np.array([space.sample(), space.sample()])

    def _measure(self) -> None:
        free, coins = self._run_freely(), self._rng.integers(2, size=self.size)
        if np.isnan(free.line_actions).any():  # a call is not one step of the line, so no state has a row
            self.sees, self.acts_by_state, self.line_actions = (
                Sees.MORE,
                False,
                np.full((self.size, 2), np.nan),
            )
            self._masks = (
                np.broadcast_to(free.masks[0], (self.size, free.masks.shape[1]))
                if self.driver.has_masks
                else None
            )
            return
        visits = _joined(
            [
                free,
                self._visit_all_states(self._test_actions[coins]),
                self._visit_all_states(self._test_actions[1 - coins]),
            ]
        )
        by_state, self.line_actions = self._read_observations(visits), self._read_actions(visits)
        self.acts_by_state = not np.isnan(self.line_actions).any()
        self.sees = Sees.MORE if not by_state else Sees.FRAMES if self.width < self.first.size else Sees.STATE

    def _run_freely(self) -> Visits:
        """Act at random, and then keep to each action for long. This shows any stacking of frames."""
        quarter, copies = max(_FREE_STEPS // self.driver.copies, _LEAST_ROUNDS) // 4, self.driver.copies
        at_random = self._rng.integers(2, size=(2 * quarter, copies))
        plan = cycle([*at_random, *np.repeat([[0] * copies, [1] * copies], quarter, axis=0)])
        free, shifts = self._walk([None] * 4 * quarter, lambda states: self._test_actions[next(plan)])
        if (free.frames != free.frames[0]).any():  # a constant observation shifts by any width
            self.width = min(shifts, default=self.width)
        return free._replace(frames=free.frames[:, -self.width :])

    def _read_observations(self, visits: Visits) -> bool:
        """Keep each state's frame and masks, and return whether the state alone decides them."""
        frames, masks = (_by_key(visits.states, each, self.size) for each in (visits.frames, visits.masks))
        self._frames, self._masks = frames, masks if self.driver.has_masks else None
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
            [visits, self._visit_all_states(self._test_actions[self._rng.integers(2, size=self.size)])]
        )
        first, second = (
            (visits.actions == test_action).reshape(len(visits.line_actions), -1).all(axis=1)
            for test_action in self._test_actions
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
                    raise driver.refusal("it ends episodes as soon as they start, or in some states")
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


def allowed(actions: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
    """One action for each row of `masks`, with any that is masked changed to the first allowed one."""
    if masks is None or actions.ndim > 1 or actions.max() >= masks.shape[1]:
        return actions
    return np.where(masks[np.arange(len(masks)), actions.astype(np.intp)], actions, masks.argmax(axis=1))
