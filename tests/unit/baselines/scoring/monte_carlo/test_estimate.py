"""A policy with memory gets an interval that covers its exact value, or a refusal."""

import numpy as np
import pytest
from gymnasium import spaces, wrappers

from flowline_baselines import ThresholdPolicy, evaluate, simulate
from flowline_gym import InputError, InputWarning
from support import make, make_vec
from support.automata import BALANCED, RARELY_FAILING, Automaton, Shifts, after_a_while, hysteresis
from support.settling import quick_to_settle


@pytest.mark.filterwarnings("ignore:steps. the policy had not settled")
@pytest.mark.parametrize("steps", [400, 500, 700])
def test_more_episodes_do_not_hide_that_they_end_within_a_cycle(steps):
    line, policy = quick_to_settle(0), Shifts(180, 180)
    low, high = simulate(policy, make_vec(30, line, observation="state"), episodes=3000, steps=steps).interval
    assert low <= policy.exact(line)[0] <= high


def test_a_clock_that_no_episode_holds_is_refused_unless_the_steps_are_given():
    policy, envs = Shifts(30_000, 30_000), make_vec(30, quick_to_settle(0), observation="state")
    with pytest.raises(InputError, match=r"a clock or a cycle that episodes do not hold.*steps="):
        simulate(policy, envs, episodes=30)
    with pytest.warns(InputWarning, match="raise steps"):
        assert simulate(policy, envs, episodes=30, steps=500).method == "monte carlo"


def test_slow_mixing_is_the_chains_work():
    policy = ThresholdPolicy(BALANCED, 55)
    assert simulate(policy, episodes=30).value == pytest.approx(evaluate(policy).value, rel=1e-9)


@pytest.mark.parametrize("late", [0, 20])
def test_what_no_episode_met_widens_the_interval(late):
    line, policy = RARELY_FAILING.updated({"station2.failure_rate": 1e-7}), after_a_while(2, 5, late)
    score = evaluate(policy, make(line, observation="state"))
    assert score.levels == [5, None]
    assert score.interval[0] < policy.exact(line)[0] < score.interval[1]


def test_a_good_policy_with_hidden_types_is_known_to_a_twentieth_of_a_percent():
    policy = after_a_while(2, 2, 0)
    score = evaluate(policy, make("hidden-breakdown", observation="state", information="status"))
    assert np.abs(np.array(score.interval) - score.value).max() < 5e-4 * score.value
    assert score.value == pytest.approx(policy.exact("hidden-breakdown")[0], rel=1e-3)


def test_a_wrapper_that_gives_the_failure_type_away_is_not_scored_as_if_it_were_hidden():
    env = make("hidden-breakdown", observation="state", information="status")
    told = wrappers.TransformObservation(
        env, lambda seen: np.array(env.unwrapped.state), spaces.Box(0, 99, (4,), np.int64)
    )
    levels = np.array([2, 2, 0])
    score = evaluate(lambda x: x[:, 1, 2] < levels[x[:, 1, 3]], wrappers.FrameStackObservation(told, 2))
    assert score.value == pytest.approx(evaluate(ThresholdPolicy("hidden-breakdown", levels)).value)
    assert score.attainable_gap is None


def test_episodes_grow_until_the_policy_has_settled_or_it_is_refused():
    line, policy = BALANCED.updated({"station1.processing_rate": 0.9, "max_jobs": 20}), hysteresis(0, 20)
    score = simulate(policy, make(line, observation="state"), episodes=200)
    assert score.interval[0] < policy.exact(line)[0] < score.interval[1]

    class Fickle:  # each spell is twice as long as the last, so no episode shows a long run
        def predict(self, seen, state=None, episode_start=None):
            clock = np.where(episode_start, 1, 0 if state is None else state + 1)
            return (np.log2(clock).astype(int) % 2 == 0) & (seen[:, 2] < 20), clock

    with pytest.raises(InputError, match="had not settled"):
        evaluate(Fickle(), make(line, observation="state"))


def test_episodes_that_stall_in_different_states_are_refused():
    def update(memory, n, down):
        return np.where(memory == 0, np.where(down, 1, 2 * (n > 1)), memory)

    policy = Automaton(3, update, lambda memory, n: memory == 0)
    with pytest.raises(InputError, match=r"stall|settled"):
        evaluate(policy, make("three-failures-average", observation="state"))
