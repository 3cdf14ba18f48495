"""What an env really shows in each state and does with each action, found by running it.

The line beneath the wrappers is led through all its states, twice and in different orders, and is also left
to run freely. Any disagreement between those visits shows memory or randomness.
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
from flowline_baselines.scoring.probing.rig import Rig
from flowline_baselines.solvers.policy_values import under
from flowline_gym import InputError

_FREE_STEPS = 1100  # over all copies, and at least `_LEAST_ROUNDS` in each
_LEAST_ROUNDS = 48


class Sees(Enum):
    """What decides an observation."""

    STATE = "the state"
    FRAMES = "the last few states, as a stack of frames"
    MORE = "anything else"


class Visits(NamedTuple):
    """A row for each step of each copy: what was seen in a state, what was sent, and what the line got."""

    states: np.ndarray
    frames: np.ndarray
    masks: np.ndarray  # with no columns, if the env has none
    actions: np.ndarray
    rates: np.ndarray  # NaN unless the line took exactly one step


def alike(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two arrays agree but for single-precision rounding."""
    if a.shape != b.shape:
        return False
    if np.array_equal(a, b):
        return True
    scale = min(float(np.nanmax(np.abs(a), initial=0)), 1.0)
    return np.allclose(a, b, rtol=1e-5, atol=1e-6 * scale, equal_nan=True)


class Survey:
    """What a running rig's env shows and does.

    Unless it `sees` MORE, an observation ends with a frame that the state decides, after the frames before.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig, self.size, self.sees = rig, rig.task.chain.size, Sees.STATE
        self.steady = True  # whether the state and the action decide what the line gets
        self._rng = np.random.default_rng(0)
        self.first = rig.reset()[0]  # the observation that every episode starts with
        self.width = self.first.size  # of one frame
        self._frames: np.ndarray | None = None  # by state; an env without wrappers shows its own
        self._masks: np.ndarray | None = None
        self._probes = self._probe_actions()
        # By state, what the line gets for each of two probes; NaN if that depends on the past or on chance.
        self.rates = np.broadcast_to(self._probes.ravel()[:2].astype(float), (self.size, 2))
        # Where the rig has `options`, what the line got for those that were sent: at first, for none.
        self.got = np.broadcast_to(np.arange(rig.options) if rig.plain else -1, (self.size, rig.options))
        if not rig.plain:
            self._investigate()
        elif rig.has_masks:
            self._masks = rig.task.chain.masks(np.arange(self.size))

    def frames_of(self, states: np.ndarray) -> np.ndarray:
        """The newest frame in each state, one a row."""
        own = self.rig.task.observer(states) if self._frames is None else self._frames[states]
        return own.reshape(len(states), -1)

    def observations(self, states: np.ndarray) -> np.ndarray:
        """What is seen in each state, if that decides it."""
        return self.frames_of(states).reshape(len(states), *self.first.shape)

    def masks_of(self, states: np.ndarray) -> np.ndarray | None:
        """The actions allowed in each state, if the env says."""
        return None if self._masks is None else self._masks[states]

    def first_batch(self, count: int = 7) -> tuple[np.ndarray, np.ndarray | None]:
        """Copies of the first observation and its masks: so many that the batch cannot be taken for one."""
        count = next(each for each in (count, 7, 11, 13, 17) if each not in self.first.shape)
        return np.repeat(self.first[None], count, axis=0), self.masks_of(np.zeros(count, dtype=np.intp))

    def gives_away(self) -> bool:
        """Whether the wrappers show, or act on, what the env itself hides."""
        tables = [self._masks] if self.rig.plain else [self._frames, self._masks, self.rates]
        return any(each is not None and uses_hidden(self.rig.task, each) for each in tables)

    def following(self, seen: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The observations that come after `seen`, when the line reaches `states`."""
        older = seen.reshape(len(seen), -1)[:, self.width :]
        joined = np.hstack([older, self.frames_of(states)], dtype=seen.dtype, casting="unsafe")
        return joined.reshape(seen.shape)

    def release(self, answers: np.ndarray, states: np.ndarray) -> np.ndarray:
        """What the line gets for some answers, where actions are binary or meet no wrapper."""
        chance = self._checked(answers, states)
        return chance if self.rig.plain else under(chance, self.rates[states])

    def _checked(self, answers: np.ndarray, states: np.ndarray) -> np.ndarray:
        chance, masks = answers if self.rig.options else release_chances(answers), self.masks_of(states)
        if masks is not None and (under(chance, ~masks) > 1e-6).any():
            raise InputError("policy: it takes action_masks, but chooses actions that they forbid")
        return chance

    def table_under(self, answers: np.ndarray) -> np.ndarray | None:
        """What the line gets in each state under one answer for each; None if that varies.

        The probes have sent both binary actions everywhere. Any other action that is needed is sent now.
        """
        every, choices = np.arange(self.size), self.rig.task.chain.choices
        if not self.steady:
            return None
        if self.rig.plain or self.rig.binary:
            return self.release(answers, every)
        if not self.rig.options:
            rates = self._rates_under(answers)
            return rates if rates is None or choices.count == 2 else choices.table(rates.astype(np.intp))
        table, self.got = np.zeros((self.size, choices.count)), self.got.copy()
        likeliest_first = np.argsort(-self._checked(answers, every), axis=1).T
        for sent in likeliest_first[: np.count_nonzero(answers, axis=1).max()]:
            if (got := self._rates_under(sent)) is None:
                return None
            self.got[every, sent] = got
            table[every, got.astype(np.intp)] += answers[every, sent]
        return table

    def _rates_under(self, actions: np.ndarray) -> np.ndarray | None:
        first, second = self._tour(actions), self._tour(actions)
        rates = _by_key(first.states, first.rates, self.size)
        if np.isnan(rates).any() or not alike(rates[second.states], second.rates):
            return None
        return actions.ravel() if np.array_equal(rates, actions.ravel().astype(np.float32)) else rates

    def _probe_actions(self) -> np.ndarray:
        space = deepcopy(self.rig.action_space)
        if isinstance(space, spaces.Discrete):
            return space.start + np.array([0, int(space.n) - 1])
        space.seed(0)
        return np.array([space.sample(), space.sample()])

    def _investigate(self) -> None:
        free, coins = self._run_freely(), self._rng.integers(2, size=self.size)
        seen = _joined([free, self._tour(self._probes[coins]), self._tour(self._probes[1 - coins])])
        by_state, self.rates = self._read_observations(seen), self._read_actions(seen)
        self.steady = not np.isnan(self.rates).any()
        self.sees = Sees.MORE if not by_state else Sees.FRAMES if self.width < self.first.size else Sees.STATE

    def _run_freely(self) -> Visits:
        """Act at random, and then keep to each action for long. Any stacking of frames shows here."""
        quarter, copies = max(_FREE_STEPS // self.rig.copies, _LEAST_ROUNDS) // 4, self.rig.copies
        at_random = self._rng.integers(2, size=(2 * quarter, copies))
        plan = cycle([*at_random, *np.repeat([[0] * copies, [1] * copies], quarter, axis=0)])
        free, shifts = self._walk([None] * 4 * quarter, lambda states: self._probes[next(plan)])
        if (free.frames != free.frames[0]).any():  # a constant observation shifts by any width
            self.width = min(shifts, default=self.width)
        return free._replace(frames=free.frames[:, -self.width :])

    def _read_observations(self, seen: Visits) -> bool:
        """Keep each state's frame and masks, and say whether the state decides them."""
        frames, masks = (_by_key(seen.states, each, self.size) for each in (seen.frames, seen.masks))
        self._frames, self._masks = frames, masks if self.rig.has_masks else None
        by_state = alike(frames[seen.states], seen.frames) and alike(masks[seen.states], seen.masks)
        starts_alike = all(alike(row, self.first) for _ in range(2) for row in self.rig.reset())
        return by_state and starts_alike and alike(self.first.ravel()[-self.width :], frames[0])

    def _read_actions(self, seen: Visits) -> np.ndarray:
        if alike(seen.actions.reshape(len(seen.rates), -1)[:, 0], seen.rates):
            return self.rates
        seen = _joined([seen, self._tour(self._probes[self._rng.integers(2, size=self.size)])])
        first, second = (
            (seen.actions == probe).reshape(len(seen.rates), -1).all(axis=1) for probe in self._probes
        )
        keys, rates = (2 * seen.states + second)[first | second], seen.rates[first | second]
        table = _by_key(keys, rates, 2 * self.size)
        steady = alike(table[keys], rates) and not np.isnan(seen.rates).any()
        return table.reshape(-1, 2) if steady else np.full((self.size, 2), np.nan)

    def _tour(self, actions: np.ndarray) -> Visits:
        """Visit every state in a new order, and take its action there."""
        rounds = -(-self.size // self.rig.copies) + 1
        landings = np.resize(self._rng.permutation(self.size), (rounds, self.rig.copies))
        return self._walk(list(landings), lambda states: actions[states])[0]

    def _walk(
        self, landings: Sequence[np.ndarray | None], choose: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[Visits, set[int]]:
        """Step to each landing in turn. Also returns the widths by which observations always shifted."""
        rig, rows = self.rig, []
        seen = rig.reset().reshape(rig.copies, -1)
        watching = landings[0] is None
        shifts = {width for width in range(1, seen.shape[1]) if watching and seen.shape[1] % width == 0}
        step = cuts = 0
        while step < len(landings):
            if step % 5000 == 4999:
                tell_progress(f"probing the env, step {step + 1:,} of {len(landings):,}", first=step < 5000)
            states, masks = rig.states.copy(), rig.masks()
            actions = allowed(choose(states), masks)
            following = rig.step(actions, landings[step])
            rates = np.where(rig.line_steps == 1, rig.rates, np.nan)
            masks = np.empty((rig.copies, 0)) if masks is None else masks
            rows.append(Visits(states, seen[:, -self.width :], masks, actions, rates))
            if following is None:  # the episode was cut short, so go to the same landing from a new one
                cuts += 1
                if cuts > 2:
                    raise rig.refusal("it ends episodes as soon as they start, or in some states")
                following = rig.reset().reshape(rig.copies, -1)
            else:
                step, cuts, following = step + 1, 0, following.reshape(rig.copies, -1)
                shifts = {width for width in shifts if np.array_equal(following[:, :-width], seen[:, width:])}
            seen = following
        return _joined(rows), shifts


def _by_key(keys: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    table = np.zeros((count, *values.shape[1:]), dtype=values.dtype)
    table[keys] = values
    return table


def _joined(parts: list[Visits]) -> Visits:
    return Visits(*map(np.concatenate, zip(*parts, strict=True)))


def allowed(actions: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
    """The actions, with any that is masked changed to the first allowed."""
    if masks is None or actions.ndim > 1 or actions.max() >= masks.shape[1]:
        return actions
    return np.where(masks[np.arange(len(masks)), actions.astype(np.intp)], actions, masks.argmax(axis=1))
