"""A wrapper that is not known runs on the user's own objects, which are put back afterwards."""

import io
import itertools
import mmap
import pickle
import random
from collections import Counter, deque

import gymnasium
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from flowline_baselines import evaluate, to_mdp
from flowline_baselines.scoring.monte_carlo import episodes
from flowline_gym.envs.stacks import pickled
from support import changed, make

LINE = changed("one-failure", discount_rate=0.5, max_jobs=5, holding_cost=2, station2__failure_rate=0.4)
MDP = to_mdp(LINE)
BOX = gymnasium.spaces.Box(-np.inf, np.inf, (4,), np.float32)
JOBS = np.float32([0, 0, 1, 0])  # each wrapper below that changes the observation adds one job to it


class Seeing(gymnasium.ObservationWrapper):
    added = 1

    def __init__(self, env, outside):
        super().__init__(env)
        self.observation_space, self.outside = BOX, outside
        self.set_up()

    def set_up(self):
        pass


class ThroughAView(Seeing):
    def set_up(self):
        self.whole = np.zeros(6, np.float32)
        self.written, self.read = self.whole[1:5], self.whole[::-1][1:5][::-1]

    def observation(self, seen):
        self.written[:] = seen + JOBS
        return self.read.copy()


class ThroughBytes(Seeing):
    def set_up(self):
        self.memory = bytearray(16)
        self.written = np.frombuffer(self.memory, np.float32)

    def observation(self, seen):
        self.written[:] = seen + JOBS
        return np.frombuffer(bytes(self.memory), np.float32)


class ThroughAClosure(Seeing):
    def set_up(self):
        buffer, calls = np.zeros(4, np.float32), 0

        def write(seen):
            nonlocal calls
            calls += 1
            buffer[:] = seen + JOBS

        self.write, self.buffer, self.calls = write, buffer, lambda: calls

    def observation(self, seen):
        self.write(seen)
        return self.buffer.copy()


class ThroughASharedBuffer(Seeing):
    """It writes by its own reference, and reads by a global one."""

    def observation(self, seen):
        self.outside["buffer"][:] = seen + JOBS
        return SHARED.copy()


class Slotted:
    __slots__ = ("count", "unset")


class Counting(Seeing):
    added = 0

    def set_up(self):
        self.steps, self.ticket, self.slots = 0, itertools.count(), Slotted()
        self.slots.count, self.coin, self.notes = 0, np.random.default_rng(0), io.StringIO()

    def observation(self, seen):
        self.steps, self.slots.count = self.steps + 1, self.slots.count + 1
        self.last = self.slots.unset = next(self.ticket), self.coin.random(), self.outside["dice"].random()
        self.outside["seen"][int(seen[2])] += 1
        self.outside["recent"].append(self.steps)
        self.notes.write(".")
        return seen


class Delaying(gymnasium.Wrapper):
    """The line gets the action of the step before, from a buffer that is written through a view."""

    added = 0

    def __init__(self, env, outside):
        super().__init__(env)
        self.actions = np.zeros(2, int)
        self.old, self.new = self.actions[:1], self.actions[1:]

    def reset(self, **options):
        self.actions[:] = 0
        return self.env.reset(**options)

    def step(self, action):
        self.old[:], self.new[:] = self.new, action
        return self.env.step(int(self.actions[0]))


SHARED = np.zeros(4, np.float32)
KINDS = [ThroughAView, ThroughBytes, ThroughAClosure, ThroughASharedBuffer, Counting]


def stack_of(kinds):
    outside = {"buffer": SHARED, "seen": Counter(), "recent": deque(maxlen=3), "dice": random.Random(0)}
    env = gymnasium.wrappers.TransformObservation(make(LINE, observation="state"), np.float32, BOX)
    for kind in kinds:
        env = kind(env, outside)
    return env, outside


def value_by_hand(level, delayed):
    """From dense matrices. With a delay, the state also holds the action that is waiting."""
    size, runs = len(MDP.R), (MDP.states[:, 2] < level).astype(int)
    moves, rewards = np.zeros((2, size, 2, size)), np.zeros((2, size))
    for waiting, state in itertools.product((0, 1), range(size)):
        taken = waiting if delayed else runs[state]
        moves[waiting, state, runs[state]] = MDP.P[taken][[state]].toarray()
        rewards[waiting, state] = MDP.R[state, taken]
    return np.linalg.solve(np.eye(2 * size) - MDP.gamma * moves.reshape(2 * size, -1), rewards.ravel())[0]


def all_that_shows(env, outside):
    """Some further steps, and then everything that the wrappers have counted."""
    steps = [env.step(step % 3 > 0)[0].tolist() for step in range(12)]
    counts = []
    while isinstance(env, Seeing | Delaying):
        counts.append(
            [env.last, env.slots.count, env.notes.getvalue()] if isinstance(env, Counting) else None
        )
        counts.append(env.calls() if isinstance(env, ThroughAClosure) else None)
        env = env.env
    return steps, counts, dict(outside["seen"]), list(outside["recent"])


@pytest.mark.filterwarnings("error::flowline_gym.InputWarning")
@settings(max_examples=12)
@given(st.lists(st.sampled_from(KINDS), min_size=1, max_size=3), st.booleans(), st.integers(1, 3))
@example(KINDS, False, 2)
@example([ThroughAView, Counting], True, 2)
def test_any_stack_gets_the_true_score_and_is_left_as_it_was(kinds, delayed, level):
    kinds = [*kinds, Delaying] if delayed else kinds
    (env, outside), twin = stack_of(kinds), stack_of(kinds)
    for each in (env, twin[0]):
        each.reset(seed=1)
        each.step(1)
    added, buffer = sum(kind.added for kind in kinds), SHARED.copy()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(episodes, "_LIVE_CALLS", 2500)
        score = evaluate(lambda seen: seen[:, 2] < level + added, env)

    truth = value_by_hand(level, delayed)
    if delayed:
        assert score.interval[0] - 1e-9 <= truth <= score.interval[1] + 1e-9
    else:
        assert (score.method, score.value) == ("exact", pytest.approx(truth, abs=1e-10))
    assert np.array_equal(SHARED, buffer)
    assert all_that_shows(env, outside) == all_that_shows(*twin)


def test_attributes_that_scoring_adds_are_taken_away_even_if_it_fails():
    env, _ = stack_of([Counting])
    with pytest.raises(ValueError, match="policy: "):
        evaluate(lambda seen: 1 / 0, env)
    assert (env.steps, hasattr(env, "last"), hasattr(env.slots, "unset")) == (0, False, False)
    assert env.unwrapped.hook is None


@pytest.mark.parametrize("kind", [ThroughAView, ThroughBytes, ThroughAClosure])
def test_a_pickled_stack_keeps_its_views(kind):
    env = pickle.loads(pickled(pickle.loads(pickled(stack_of([kind])[0]))))
    assert evaluate(lambda seen: seen[:, 2] < 3, env).value == pytest.approx(value_by_hand(2, False))


@pytest.mark.parametrize("kind", ["memoryview", "mapped"])
def test_a_stack_whose_copy_would_lose_its_shared_memory_is_not_pickled(kind):
    env, _ = stack_of([ThroughBytes])
    if kind == "mapped":
        env.memory, env.written = None, np.frombuffer(mmap.mmap(-1, 16), np.float32)
    else:
        env.memory = memoryview(env.memory)
    with pytest.raises(pickle.PicklingError, match="a copy would not behave the same"):
        pickled(env)
