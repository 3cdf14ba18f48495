"""A policy with memory gets an interval that covers its exact value, or a refusal."""

import numpy as np
import pytest

from flowline_baselines import simulate, solve
from flowline_baselines.scoring.behaviour import Method, examine
from flowline_baselines.scoring.monte_carlo.episodes import live_episodes, replayed_episodes
from flowline_baselines.scoring.monte_carlo.estimate import Sampling, estimate
from flowline_baselines.scoring.policy.training import policy_in_env
from flowline_baselines.solvers.methods import optimum
from support import changed, make, make_vec
from support.automata import BALANCED, RARELY_FAILING, Shifts, Ticking, after_a_while, hysteresis
from support.settling import quick_to_settle

QUICK_HEAD = {"station2.failures.2.repair_rate": 0.025}
CASES = {
    "balanced": (BALANCED.updated({"max_jobs": 40}), hysteresis(8, 24), "full"),
    "rarely failing": (RARELY_FAILING, after_a_while(150, 5, 14), "full"),
    "plant": (changed("circuit-boards", max_jobs=20, **QUICK_HEAD), after_a_while(20, 15, 5), "status"),
    "hidden": (changed("hidden-breakdown", discount_rate=0.05), after_a_while(6, 2, 0), "status"),
}


def estimates(policy, env, count, episodes=None, way=Method.REPLAY):
    """So many independent estimates, as `simulate` makes them. The env is probed once for all of them."""

    def score_often(behaviour):
        assert behaviour.method() is way
        source = live_episodes(behaviour, Sampling()) if way is Method.LIVE else replayed_episodes(behaviour)
        solution = optimum(behaviour.task.chain.line)
        return [estimate(source, solution, Sampling(seed, episodes)) for seed in range(count)]

    scores = examine(policy_in_env(policy, env), score_often)
    assert len({score.value for score in scores}) > 1
    return scores


@pytest.mark.parametrize("live", [False, True], ids=["replayed", "live"])
@pytest.mark.parametrize("name", CASES)
def test_the_interval_covers(name, live):
    """At a true 95%, over 3 misses in 12 has a chance of 0.2%. `make coverage` measures the rate itself."""
    line, policy, information = CASES[name]
    envs = make_vec(60, line, observation="state", information=information)
    env, way = (Ticking(envs), Method.LIVE) if live else (envs, Method.REPLAY)
    value, work = policy.exact(line)
    scores = estimates(policy, env, 12, episodes=60, way=way)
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


@pytest.mark.parametrize("discount_rate", [0, 1e-4, 0.1])
@pytest.mark.parametrize("shifts", [(1, 1), (7, 30), (180, 180), (500, 100)], ids=str)
def test_the_interval_covers_a_policy_that_works_in_shifts(shifts, discount_rate):
    line, policy = quick_to_settle(discount_rate), Shifts(*shifts)
    low, high = simulate(policy, make_vec(30, line, observation="state"), episodes=30).interval
    assert low - 1e-9 <= policy.exact(line)[0] <= high + 1e-9


def test_the_interval_is_neither_too_narrow_nor_vacuous():
    line, policy = changed("one-failure", discount_rate=0.6, max_jobs=4), hysteresis(0, 2)
    env, value = make(line, observation="state"), policy.exact(line)[0]
    scores = estimates(policy, env, 40, episodes=20_000)
    assert np.mean([score.interval[0] <= value <= score.interval[1] for score in scores]) >= 0.87
    assert np.mean([np.ptp(score.interval) for score in scores]) < 8 * np.std([s.value for s in scores])


def test_a_few_stops_do_not_vouch_for_a_long_one():
    line, policy = RARELY_FAILING.updated({"station2.failure_rate": 6e-5}), after_a_while(300, 5, 20)
    env, value = make(line, observation="state"), policy.exact(line)[0]
    for score in estimates(policy, env, 4, episodes=100):
        assert score.interval[0] < value


def covered_against_target(line, policy, share, seeds, **options):
    """How often the value's and the throughput's intervals cover, with a target near the true throughput."""
    throughput, holding = (policy.exact(line.with_prices(*prices, 0))[0] for prices in ((1, 0), (0, 1)))
    line = line.with_target(share * throughput)
    value = holding - 2 * solve(line).price * max(line.min_throughput - throughput, 0)
    envs = make_vec(30, line, observation="state")
    scores = estimates(policy, envs, seeds, **options)
    assert np.median([np.ptp(score.interval) for score in scores]) < 0.1 * -value
    ends = np.array([[score.interval, score.to_dict()["throughput_interval"]] for score in scores])
    return ((ends[..., 0] <= [value, throughput]) & ([value, throughput] <= ends[..., 1])).sum(axis=0)


TARGETS = pytest.mark.parametrize("share", [0.95, 1, 1.03], ids=["passed", "just met", "missed"])


@TARGETS
def test_the_intervals_cover_on_a_line_with_a_target(share):
    assert min(covered_against_target(quick_to_settle(0), hysteresis(1, 3), share, 12, episodes=60)) >= 9


@pytest.mark.coverage
@TARGETS
def test_the_default_intervals_cover_as_often_as_they_say_on_a_line_with_a_target(share):
    covered = covered_against_target(changed(max_jobs=20), hysteresis(1, 4), share, 100)
    print(
        f"a target of {share} times the throughput: {covered[0]} of 100, and {covered[1]} for the throughput"
    )
    assert min(covered) >= 88
