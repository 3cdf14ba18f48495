"""The env with a vector reward, its exact front, and the score of a set of policies."""

import itertools
import json
from unittest import mock

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowline_baselines import ThresholdPolicy, evaluate, evaluate_front, solve
from flowline_baselines.solvers import tradeoff
from flowline_baselines.solvers.tradeoff import corner_between
from flowline_gym import InputError
from support import DATA, DISPATCHING, MIXED, any_lines, changed, make

FRONT = json.loads((DATA / "targets.json").read_text())["front"]
SMALL = changed("one-failure", max_jobs=5)


def make_mo(line=SMALL, **options):
    return gymnasium.make("flowline_baselines:FlowlineMO-v0", line=line, **options)


def test_the_front_has_the_reference_utilities():
    front = np.array(
        make_mo(changed(FRONT["line"], **FRONT["changes"])).unwrapped.convex_coverage_set(FRONT["gamma"])
    )
    for best in FRONT["best"]:
        assert (front @ best["weights"]).max() == pytest.approx(best["value"], abs=1e-7)
    slopes = np.diff(front[:, 1]) / np.diff(front[:, 0])
    assert (np.diff(front[:, 0]) > 0).all()
    assert (np.diff(slopes) < 0).all()


@pytest.mark.parametrize("line", [MIXED, DISPATCHING], ids=["stations", "dispatching"])
@pytest.mark.parametrize("reward", ["expected", "sampled"])
def test_the_vector_at_the_lines_prices_is_the_usual_reward(line, reward):
    vector, scalar = make_mo(line, reward=reward), make(line, reward=reward)
    vector.reset(seed=1)
    scalar.reset(seed=1)
    core, paid = vector.unwrapped, set()
    for action in np.random.default_rng(0).integers(vector.action_space.n, size=300) | 1:
        (seen, rewards, *_), (same, one, *_) = vector.step(action), scalar.step(action)
        assert (seen == same).all()
        assert rewards in core.reward_space
        assert line.gamma * rewards @ [line.profit, line.holding_cost] == pytest.approx(one, abs=1e-5)
        paid.add(tuple(rewards))
    assert (core.reward_dim, len(paid) > 3) == (2, True)


@pytest.mark.parametrize("gamma", [0.9, 0.99, 1])
def test_returns_are_those_of_the_scorer_and_the_loss_is_the_largest_over_a_grid_of_weights(gamma):
    env, policies = make_mo(max_episode_steps=-1), [ThresholdPolicy(SMALL, level) for level in (0, 2, 4)]
    score, steps = evaluate_front(policies, env, gamma), SMALL.uniformization_rate
    weights = np.linspace(0.001, 0.999, 60)
    losses = []
    for weight in weights:
        line = SMALL.with_prices(weight, 1 - weight, steps * (1 - gamma) / gamma)
        scale = gamma if gamma < 1 else steps
        utilities = score.returns @ [weight, 1 - weight]
        assert utilities[1] * scale == pytest.approx(evaluate(policies[1].table, line).value)
        losses.append(solve(line).value / scale - utilities.max())
    assert max(losses) <= score.utility_loss + 1e-12

    front, fine = np.array(env.unwrapped.convex_coverage_set(gamma)), np.linspace(0, 1, 200_001)
    both = np.stack([fine, 1 - fine])
    worst = ((front @ both).max(axis=0) - (score.returns @ both).max(axis=0)).max()
    assert score.utility_loss == pytest.approx(worst, rel=1e-3)
    assert worst > 0


def test_sampled_episodes_have_the_exact_return():
    env, totals = make_mo(observation="state", max_episode_steps=60), []
    for episode in range(150):
        seen, total = env.reset(seed=episode)[0], np.zeros(2)
        for step in range(60):
            seen, rewards, *_ = env.step(int(seen[2] < 2))
            total += 0.85**step * rewards
        totals.append(total)
    (exact,) = evaluate_front([lambda seen: seen[:, 2] < 2], env, 0.85).returns
    assert (np.abs(np.mean(totals, axis=0) - exact) < 4 * np.std(totals, axis=0) / 150**0.5).all()


@settings(max_examples=20)
@given(any_lines, st.sampled_from([0.3, 0.6, 0.8, 0.9, 0.95, 0.99, 1]), st.floats(0.5, 0.99))
def test_a_front_takes_few_solves_at_any_discount_and_holds_the_optimum(line, gamma, weight):
    line, solves = line.updated({"max_jobs": 3}), []

    def counted(*arguments):
        solves.append(arguments)
        assert len(solves) <= 4 * arguments[0].size
        return corner_between(*arguments)

    with mock.patch.object(tradeoff, "corner_between", counted):
        corners = np.array(make_mo(line, max_episode_steps=-1).unwrapped.convex_coverage_set(gamma))
    assert 0 < len(solves) <= 10 + 4 * len(corners)
    steps = line.uniformization_rate
    best = solve(line.with_prices(weight, 1 - weight, steps * (1 - gamma) / gamma), "linear_program").value
    assert (corners @ [weight, 1 - weight]).max() * (gamma if gamma < 1 else steps) == pytest.approx(
        best, abs=1e-6
    )


def test_the_default_lines_front_comes_back_at_a_short_discount():
    env = make_mo("three-failures").unwrapped
    best = solve(changed(discount_rate=env.line.uniformization_rate / 9)).value
    assert 0.9 * (np.array(env.pareto_front(0.9)) @ [10, 0.5]).max() == pytest.approx(best)


def test_hypervolumes_are_the_areas_that_a_grid_counts_and_no_policies_pass_the_fronts():
    env, reference = make_mo(), (2, -30)
    rules = [ThresholdPolicy(SMALL, levels) for levels in itertools.product(range(6), repeat=2)]
    score, front = (
        evaluate_front(rules, env, 0.97, reference_point=reference),
        env.unwrapped.pareto_front(0.97),
    )

    def area(points):
        outputs, width = np.linspace(2, 12, 2001, retstep=True)
        heights = np.where(points[:, 0] >= outputs[:, None] + width / 2, points[:, 1] + 30, 0)
        return heights.max(axis=1).clip(min=0).sum() * width

    assert score.hypervolume == pytest.approx(area(score.returns), rel=2e-3)
    assert score.optimal_hypervolume == pytest.approx(area(np.array(front)), rel=2e-3)
    assert score.hypervolume < score.optimal_hypervolume


def test_a_front_that_the_env_could_not_attain_is_refused():
    env = make_mo()
    with pytest.raises(InputError, match="max_episode_steps=6905"):
        env.unwrapped.pareto_front(0.999)
    assert make_mo(max_episode_steps=6905).unwrapped.pareto_front(0.999)
    with pytest.raises(InputError, match="hides failures"):
        make_mo("hidden-breakdown", information="status").unwrapped.pareto_front(0.9)


def test_a_vector_env_pays_a_pair_to_each_copy_and_always_starts_again():
    line = changed(SMALL, discount_rate=0)
    envs = gymnasium.make_vec(
        "flowline_baselines:FlowlineMO-v0", 3, line=line, observation="index", max_episode_steps=9
    )
    seen, single = envs.reset(seed=0)[0], make_mo(line, observation="index")
    for _ in range(9):
        single.reset(options={"state": tuple(solve(line).states[seen[2]])})
        seen, rewards, *_ = envs.step(np.ones(3, int))
        assert (rewards.shape, rewards[2].tolist()) == ((3, 2), single.step(1)[1].tolist())
    assert seen.any()
    assert not envs.step(np.ones(3, int))[0].any()


def test_bad_input_is_named():
    with pytest.raises(InputError, match="policies: "):
        evaluate_front([], make_mo(), 0.9)
    with pytest.raises(InputError, match="gamma"):
        make_mo().unwrapped.pareto_front(1.5)
    with pytest.raises(InputError, match="gamma"):
        evaluate_front([ThresholdPolicy(SMALL, 2)], make_mo(), -1)
