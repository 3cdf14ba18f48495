"""What an env really shows in each state and does with each action, found by running it.

The line beneath the wrappers is led through all its states, twice and in different orders, and is also left
to run freely. Any disagreement between those visits shows memory or randomness.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import deepcopy
from itertools import cycle
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from flowline_baselines.progress import tell_progress
from flowline_baselines.scoring.rig import Rig

_FREE_STEPS = 1100  # over all copies, and at least `_LEAST_ROUNDS` in each
_LEAST_ROUNDS = 48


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
    """The evidence on one env. It must be made, and `rates_under` called, while the rig is running.

    `tabulated` says that each observation ends with a frame that the state decides, and that the rest of it
    is the frames before. `steady` says that the state and the action decide what the line gets.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig, self.size = rig, rig.task.chain.size
        self._rng = np.random.default_rng(0)
        self.binary = rig.action_space == spaces.Discrete(2)
        self.first = rig.reset()[0]  # the observation that every episode starts with
        self.width = self.first.size  # of one frame
        self.frames: np.ndarray | None = None  # by state; None if the env's own observations come through
        self.masks: np.ndarray | None = None
        self.rates: np.ndarray | None = None  # by state and probe; None if actions come through as they are
        self.tabulated = self.steady = True
        if not rig.plain:
            self._probes = self._probe_actions()
            self._investigate()

    @property
    def stacked(self) -> bool:
        """Whether an observation holds more than the newest frame."""
        return self.width < self.first.size

    @property
    def memoryless(self) -> bool:
        """Whether a policy without memory has a table by state in this env."""
        return self.tabulated and self.steady and not self.stacked

    def frames_of(self, states: np.ndarray) -> np.ndarray:
        """The newest frame in each state, one a row."""
        own = self.rig.task.observer(states) if self.frames is None else self.frames[states]
        return own.reshape(len(states), -1)

    def masks_of(self, states: np.ndarray) -> np.ndarray | None:
        """The actions allowed in each state, if the env says."""
        return None if self.masks is None else self.masks[states]

    def _probe_actions(self) -> np.ndarray:
        space = deepcopy(self.rig.action_space)
        if isinstance(space, spaces.Discrete):
            return space.start + np.array([0, space.n - 1])
        space.seed(0)
        return np.array([space.sample(), space.sample()])

    def _investigate(self) -> None:
        free = self._run_freely()
        coins = self._rng.integers(2, size=self.size)
        seen = _joined([free, self._tour(self._probes[coins]), self._tour(self._probes[1 - coins])])
        self._read_observations(seen)
        self._read_actions(seen)

    def _run_freely(self) -> Visits:
        """Act at random, and then keep to each action for long. Any stacking of frames shows here."""
        quarter, copies = max(_FREE_STEPS // self.rig.copies, _LEAST_ROUNDS) // 4, self.rig.copies
        at_random = self._rng.integers(2, size=(2 * quarter, copies))
        plan = cycle([*at_random, *np.repeat([[0] * copies, [1] * copies], quarter, axis=0)])
        free, shifts = self._walk([None] * 4 * quarter, lambda states: self._probes[next(plan)])
        if (free.frames != free.frames[0]).any():  # a constant observation shifts by any width
            self.width = min(shifts, default=self.width)
        return free._replace(frames=free.frames[:, -self.width :])

    def _read_observations(self, seen: Visits) -> None:
        frames, masks = (self._by_key(seen.states, each, self.size) for each in (seen.frames, seen.masks))
        by_state = alike(frames[seen.states], seen.frames) and alike(masks[seen.states], seen.masks)
        starts_alike = all(alike(row, self.first) for _ in range(2) for row in self.rig.reset())
        self.tabulated = by_state and starts_alike and alike(self.first.ravel()[-self.width :], frames[0])
        own = self.rig.task.observer(np.arange(self.size)).reshape(self.size, -1)
        self.frames = None if frames.dtype == own.dtype and np.array_equal(frames, own) else frames
        self.masks = masks if self.rig.has_masks else None

    def _read_actions(self, seen: Visits) -> None:
        sent = seen.actions.reshape(len(seen.rates), -1)
        if self.rig.action_space == self.rig.task.make_action_space() and alike(sent[:, 0], seen.rates):
            return
        seen = _joined([seen, self._tour(self._probes[self._rng.integers(2, size=self.size)])])
        first, second = (
            (seen.actions == probe).reshape(len(seen.rates), -1).all(axis=1) for probe in self._probes
        )
        keys, rates = (2 * seen.states + second)[first | second], seen.rates[first | second]
        table = self._by_key(keys, rates, 2 * self.size)
        self.rates = table.reshape(-1, 2)
        self.steady = alike(table[keys], rates) and not np.isnan(seen.rates).any()

    def rates_under(self, actions: np.ndarray) -> np.ndarray | None:
        """What the line gets in each state under one action for each; None if two tours disagree."""
        first, second = self._tour(actions), self._tour(actions)
        rates = self._by_key(first.states, first.rates, self.size)
        return rates if alike(rates[second.states], second.rates) else None

    @staticmethod
    def _by_key(keys: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
        table = np.zeros((count, *values.shape[1:]), dtype=values.dtype)
        table[keys] = values
        return table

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
                tell_progress(f"probing the env, step {step + 1:,} of {len(landings):,}")
            states, masks = rig.states.copy(), rig.masks()
            actions = _allowed(choose(states), masks)
            following = rig.step(actions, landings[step])
            rates = np.where(rig.line_steps == 1, rig.rates, np.nan)
            allowed = np.empty((rig.copies, 0)) if masks is None else masks
            rows.append(Visits(states, seen[:, -self.width :], allowed, actions, rates))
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


def _joined(parts: list[Visits]) -> Visits:
    return Visits(*map(np.concatenate, zip(*parts, strict=True)))


def _allowed(actions: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
    """The actions, with any that is masked changed to the first allowed."""
    with suppress(IndexError):
        if masks is not None and actions.ndim == 1:
            return np.where(
                masks[np.arange(len(masks)), actions.astype(np.intp)], actions, masks.argmax(axis=1)
            )
    return actions
