"""The policy's own actions in the user's env decide its score, and the env is left as it was."""

import multiprocessing
import pickle
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

from flowline_baselines import ThresholdPolicy, evaluate, policy_table, simulate
from flowline_gym import InputError, InputWarning
from flowline_gym.envs.stacks import pickled
from flowline_gym.wrappers import EvenSampling
from support import make_vec
from support.automata import Ticking, after_a_while
from support.state_rule import BELOW_TWO, LINE, below_two, state_env


@pytest.mark.parametrize("change", [lambda rate: np.minimum(rate, 0.95), lambda rate: rate * (rate < 1)])
def test_what_a_wrapper_does_to_the_policys_own_rates_counts(change):
    env = state_env(action="rate")
    wrapped, policy = wrappers.TransformAction(env, change, None), ThresholdPolicy(LINE, 2)
    truth = evaluate(change(policy.table), LINE).value
    assert evaluate(policy, wrapped).value == pytest.approx(truth, rel=1e-6)
    stacked = wrappers.FrameStackObservation(wrapped, 2)
    assert simulate(lambda x: below_two(x[:, 1]), stacked, episodes=60).value == pytest.approx(
        truth, abs=0.01
    )
    with pytest.raises(InputError, match="changes actions"):
        evaluate(policy.table, wrapped)


def test_a_table_stands_under_rescaled_rates():
    env = wrappers.RescaleAction(state_env(action="rate"), np.float32(-1), np.float32(1))
    assert evaluate(ThresholdPolicy(LINE, 2).table, env).value == BELOW_TWO


@pytest.mark.parametrize("frames", [1, 2])
@pytest.mark.parametrize(("condition", "steps", "late"), [(1, 5, 9), (2, 60, 0), (3, 400, 9), (3, 400, 0)])
def test_hidden_memory_of_a_long_stop_in_any_condition_is_refused(condition, steps, late, frames):
    down = 0

    def counting(seen):
        nonlocal down
        _, _, n, j = seen[-1]
        down = (down + 1) * (j == condition)
        return int(n < (late if down > steps else 3))

    env = wrappers.FrameStackObservation(state_env("three-failures"), frames)
    with pytest.raises(InputError, match="same observation differently"):
        evaluate(counting, env)


def test_hidden_memory_of_a_long_run_or_of_many_stops_is_refused():
    def after(counts):
        count, was_down = 0, False

        def policy(seen):
            nonlocal count, was_down
            _, _, n, j = seen
            count, was_down = counts(count, j > 0, was_down), j > 0
            return int(n < (1 if count >= 10 else 3))

        return policy

    for counts in (lambda c, down, _: (c + 0.04) * (not down), lambda c, down, was: c + (down and not was)):
        with pytest.raises(InputError, match="same observation differently"):
            evaluate(after(counts), state_env("one-failure"))


def test_a_wrapper_that_changes_only_in_a_long_stop_gets_no_table():
    class Impatient(gymnasium.ActionWrapper):
        down = 0

        def action(self, action):
            self.down = (self.down + 1) * (self.unwrapped.state[3] == 3)
            return 0 if self.down > 450 else action

    with pytest.raises(InputError, match="no table by state"):
        policy_table(lambda seen: seen[:, 2] < 30, Impatient(state_env("three-failures")))


def test_simulate_runs_a_policy_that_reads_the_env_in_that_env():
    env = state_env()
    env.reset()
    score = simulate(lambda seen: [env.unwrapped.state[2] < 2] * len(seen), env, episodes=60)
    assert score.value == pytest.approx(BELOW_TWO, abs=0.01)


def test_one_memory_for_a_whole_batch_is_not_shared_between_episodes():
    class Shared:
        def predict(self, seen, state=None, episode_start=None, deterministic=True):
            down = ((state or 0) + 1) * bool(seen[..., 3].any())
            return seen[..., 2] < (5 if down >= 2 else 1), down

    line = LINE.updated({"station2.failure_rate": 0.3})
    score = evaluate(Shared(), state_env(line))
    assert abs(score.value - after_a_while(2, 1, 5).exact(line)[0]) < np.ptp(score.interval)


def test_even_sampling_is_off_in_a_live_run():
    plain, aided = (
        simulate(below_two, Ticking(wrap(make_vec(8, LINE, observation="state"))), episodes=16)
        for wrap in (lambda envs: envs, EvenSampling)
    )
    assert plain.interval == aided.interval


def test_a_wrapper_that_makes_new_envs_is_told_so():
    class Remaking(gymnasium.Wrapper):
        def reset(self, **options):
            self.env = state_env()
            return self.env.reset(**options)

    with pytest.raises(InputError, match="makes a new env at each reset"):
        evaluate(below_two, Remaking(state_env()))


class Store:
    def __init__(self):
        self.lock, self.items = threading.Lock(), []

    def put(self, item):
        with self.lock:
            self.items.append(item)

    def empty(self):
        return not self.items


class Collecting(gymnasium.Wrapper):
    def __init__(self, env, store):
        super().__init__(env)
        self.stores = {"replay": store}

    def step(self, action):
        self.stores["replay"].put(action)
        return self.env.step(action)


@pytest.mark.parametrize(
    "kind", [Store, queue.Queue, lambda: queue.Queue(3), queue.SimpleQueue, multiprocessing.SimpleQueue]
)
def test_nothing_of_the_scorers_ends_in_a_store_that_holds_a_lock(kind):
    store = kind()
    assert evaluate(below_two, Collecting(state_env(), store)).value == pytest.approx(BELOW_TWO)
    assert store.empty()


def test_what_can_be_neither_copied_nor_silenced_is_named():
    env = gymnasium.Wrapper(state_env())
    env.schedule = [(number for number in range(3))]
    with pytest.warns(InputWarning, match=r"Wrapper\.schedule holds a generator"):
        evaluate(below_two, env)


@pytest.mark.filterwarnings("error")
def test_a_spent_generator_is_no_obstacle():
    env = gymnasium.Wrapper(state_env())
    env.makers = (number for number in range(3))
    list(env.makers)
    assert evaluate(below_two, env).value == evaluate(below_two, state_env()).value
    assert list(pickle.loads(pickled(env)).makers) == []


def test_threads_may_score_in_one_env():
    env = state_env(max_episode_steps=5)

    def slow(seen):
        time.sleep(1e-4)
        return below_two(seen)

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda _: evaluate(slow, env).value, range(3))) == [BELOW_TWO] * 3
    env.reset()
    assert [env.step(1)[3] for _ in range(5)] == [False] * 4 + [True]
