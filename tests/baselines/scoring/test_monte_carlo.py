"""A policy with memory gets an interval that covers its exact value, or a refusal."""

import numpy as np
import pytest
from gymnasium import spaces, wrappers

from automata import BALANCED, RARELY_FAILING, Automaton, Shifts, Ticking, after_a_while, hysteresis
from flowline_baselines import ThresholdPolicy, evaluate, simulate
from flowline_baselines.scoring import ways
from flowline_baselines.scoring.probing.evidence import gather_evidence
from flowline_baselines.scoring.subject import subject_of
from flowline_gym import InputError, InputWarning
from support import changed, make, make_vec

QUICK_HEAD = {"station2.failures.2.repair_rate": 0.025}
CASES = {
    "balanced": (BALANCED.updated({"max_jobs": 40}), hysteresis(8, 24), "full"),
    "rarely failing": (RARELY_FAILING, after_a_while(150, 5, 14), "full"),
    "plant": (changed("circuit-boards", max_jobs=20, **QUICK_HEAD), after_a_while(20, 15, 5), "status"),
    "hidden": (changed("hidden-breakdown", discount_rate=0.05), after_a_while(6, 2, 0), "status"),
}


@pytest.mark.parametrize("live", [False, True], ids=["replayed", "live"])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_interval_covers(name, live):
    """At a true 95%, over 3 misses in 12 has a chance of 0.2%. `make coverage` measures the rate itself."""
    line, policy, information = CASES[name]
    envs = make_vec(60, line, observation="state", information=information)
    env = Ticking(envs) if live else envs
    with gather_evidence(subject_of(policy, env)) as evidence:
        assert isinstance(ways.choose(evidence), ways.Live if live else ways.Replay)
    value, work = policy.exact(line)
    scores = [simulate(policy, env, episodes=60, seed=seed) for seed in range(12)]
    assert sum(score.interval[0] <= value <= score.interval[1] for score in scores) >= 9
    assert np.median([np.ptp(score.interval) for score in scores]) < 0.07 * value
    assert np.mean([score.work_in_progress for score in scores]) == pytest.approx(work, rel=0.05)


FULL_SIZE = {
    "balanced": (BALANCED, hysteresis(20, 60), "full"),
    "rarely failing": CASES["rarely failing"],
    "plant": ("circuit-boards", after_a_while(60, 35, 5), "status"),
    "plant, in bursts": ("circuit-boards", hysteresis(10, 45), "full"),
    "hidden": ("hidden-breakdown", after_a_while(6, 2, 0), "status"),
    "shifts, on average": ("three-failures-average", Shifts(180, 180), "full"),
    "long shifts, on average": ("three-failures-average", Shifts(1300, 400), "full"),
    "shifts, discounted": ("three-failures", Shifts(40, 75), "full"),
    "shifts, slightly discounted": (changed(discount_rate=1e-4), Shifts(500, 300), "full"),
}


@pytest.mark.coverage
@pytest.mark.parametrize("live", [False, True], ids=["replayed", "live"])
@pytest.mark.parametrize("name", FULL_SIZE)
def test_the_default_interval_covers_as_often_as_it_says(name, live):
    """At a true 95%, under 88 in 100 has a chance of 0.15%. At a true 80%, it has one of 97%."""
    line, policy, information = FULL_SIZE[name]
    envs = make_vec(30, line, observation="state", information=information)
    value, episodes = policy.exact(line)[0], 30 if live else None  # the fewest that are ever run
    scores = [
        simulate(policy, Ticking(envs) if live else envs, episodes=episodes, seed=n) for n in range(100)
    ]
    covered = sum(score.interval[0] <= value <= score.interval[1] for score in scores)
    print(f"{name}, {'live' if live else 'replayed'}: {covered} of 100")
    assert covered >= 88


def quick_to_settle(discount_rate):
    return changed(discount_rate=discount_rate, max_jobs=6, station2__failures__2__repair_rate=0.2)


@pytest.mark.parametrize("discount_rate", [0, 1e-4, 0.1])
@pytest.mark.parametrize("shifts", [(1, 1), (7, 30), (180, 180), (500, 100)], ids=str)
def test_the_interval_covers_a_policy_that_works_in_shifts(shifts, discount_rate):
    line, policy = quick_to_settle(discount_rate), Shifts(*shifts)
    low, high = simulate(policy, make_vec(30, line, observation="state"), episodes=30).interval
    assert low - 1e-9 <= policy.exact(line)[0] <= high + 1e-9


@pytest.mark.filterwarnings("ignore:steps. the policy had not settled")
@pytest.mark.parametrize("steps", [400, 500, 700])
def test_more_episodes_do_not_hide_that_they_end_within_a_cycle(steps):
    line, policy = quick_to_settle(0), Shifts(180, 180)
    low, high = simulate(policy, make_vec(30, line, observation="state"), episodes=3000, steps=steps).interval
    assert low <= policy.exact(line)[0] <= high


def test_a_clock_that_no_episode_holds_gets_a_warning():
    with pytest.warns(InputWarning, match="a clock or a cycle that episodes do not hold"):
        simulate(Shifts(30_000, 30_000), make_vec(30, quick_to_settle(0), observation="state"), episodes=30)


@pytest.mark.slow
def test_the_interval_is_neither_too_narrow_nor_vacuous():
    line, policy = changed("one-failure", discount_rate=0.6, max_jobs=4), hysteresis(0, 2)
    env, value = make(line, observation="state"), policy.exact(line)[0]
    scores = [simulate(policy, env, episodes=20_000, seed=seed) for seed in range(40)]
    assert np.mean([score.interval[0] <= value <= score.interval[1] for score in scores]) >= 0.87
    assert np.mean([np.ptp(score.interval) for score in scores]) < 8 * np.std([s.value for s in scores])


def test_slow_mixing_is_the_chains_work():
    policy = ThresholdPolicy(BALANCED, 55)
    assert simulate(policy, episodes=30).value == pytest.approx(evaluate(policy).value, rel=1e-9)


@pytest.mark.parametrize("late", [0, 20])
def test_what_no_episode_met_widens_the_interval(late):
    line, policy = RARELY_FAILING.updated({"station2.failure_rate": 1e-7}), after_a_while(2, 5, late)
    score = evaluate(policy, make(line, observation="state"))
    assert score.levels == (5, None)
    assert score.interval[0] < policy.exact(line)[0] < score.interval[1]


@pytest.mark.slow
def test_a_few_stops_do_not_vouch_for_a_long_one():
    line, policy = RARELY_FAILING.updated({"station2.failure_rate": 6e-5}), after_a_while(300, 5, 20)
    env, value = make(line, observation="state"), policy.exact(line)[0]
    for seed in range(4):
        assert simulate(policy, env, episodes=100, seed=seed).interval[0] < value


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
