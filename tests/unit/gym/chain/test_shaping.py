"""The shaped reward leaves every policy's advantages as they are, and the shaped cost its long-run mean."""

import numpy as np
import pytest
from hypothesis import given, settings

from flowline_baselines import ThresholdPolicy, check_critic, evaluate, solve, to_mdp
from flowline_gym import InputError
from support import DISPATCHING, FAMILIES, MIXED, REENTRANT, any_lines, changed, make, make_family
from support.paid_rewards import paid


def action_values(mdp, rewards, chances):
    """A policy's Q by a dense solve; with no discount, relative to the first state."""
    moves = np.stack([each.toarray() for each in mdp.P], axis=1)
    system = np.eye(len(rewards)) - mdp.gamma * np.einsum("sa,sat->st", chances, moves)
    system[:, 0] += mdp.gamma == 1
    return rewards + mdp.gamma * moves @ np.linalg.solve(system, (chances * rewards).sum(axis=1))


def assert_same_advantages(line):
    mdp = to_mdp(line)
    chances = np.random.default_rng(0).dirichlet(np.ones(len(mdp.P)), len(mdp.R))
    plain, shaped = (action_values(mdp, rewards, chances) for rewards in (mdp.R, paid(line, reward="shaped")))
    np.testing.assert_allclose(shaped - shaped[:, :1], plain - plain[:, :1], atol=1e-8)


@settings(max_examples=15)
@given(any_lines)
def test_advantages_are_those_of_reward_one_on_two_stations(line):
    assert_same_advantages(line.updated({"max_jobs": 3}))


@pytest.mark.parametrize("discount_rate", [0.1, 0])
@pytest.mark.parametrize("line", [REENTRANT, DISPATCHING], ids=["route", "dispatching"])
def test_advantages_are_those_of_reward_one_on_a_route(line, discount_rate):
    assert_same_advantages(changed(line, discount_rate=discount_rate))


def test_with_no_discount_it_charges_only_for_holding_jobs_and_for_starving_the_bottleneck():
    line = changed("three-failures-average", holding_cost=1e-12, max_jobs=4)
    _, _, jobs, condition = to_mdp(line).states.T
    lost = line.profit * line.station2.processing_rate / line.uniformization_rate
    is_starved = (jobs == 0) & (condition == 0)
    np.testing.assert_allclose(paid(line, reward="shaped"), np.outer(-lost * is_starved, [1, 1]), atol=1e-9)


@pytest.mark.parametrize("line", [MIXED, DISPATCHING], ids=["stations", "dispatching"])
def test_the_single_env_pays_as_the_vector_env(line):
    env, table, state = make(line, reward="shaped", observation="index"), paid(line, reward="shaped"), 0
    env.reset(seed=0)
    for action in np.random.default_rng(0).integers(len(line.actions), size=200) | 1:
        following, reward, *_ = env.step(action)
        assert reward == pytest.approx(table[state, action])
        state = following


@pytest.mark.parametrize("kind", FAMILIES)
def test_each_copy_of_a_family_pays_as_its_own_line(kind):
    lines = FAMILIES[kind]
    envs, tables = (
        make_family(lines, 12, reward="shaped", observation="index"),
        [paid(each, reward="shaped") for each in lines],
    )
    states, info = envs.reset(seed=0)
    numbers = info["line"]
    assert len(set(numbers)) > 1
    for _ in range(30):
        following, rewards, *_ = envs.step(np.ones(12, int))
        assert rewards == pytest.approx(
            [tables[number][state, 1] for number, state in zip(numbers, states, strict=True)]
        )
        states = following


@pytest.mark.parametrize("line", [MIXED, REENTRANT], ids=["stations", "route"])
@pytest.mark.parametrize("level", [1, 3])
def test_the_shaped_cost_has_the_long_run_mean_of_the_plain_one(line, level):
    line = line.with_target(0.1)
    score = evaluate(ThresholdPolicy(line, level))
    chances = np.column_stack([1 - score.table, score.table])
    mean = score.visits @ (chances * paid(line, "cost", reward="shaped")).sum(axis=1)
    assert mean == pytest.approx(1 - score.throughput / line.uniformization_rate)
    assert np.array_equal(paid(line, reward="shaped"), paid(line))
    assert not np.allclose(paid(line, "cost", reward="shaped"), paid(line, "cost"))


def test_a_score_is_by_the_lines_own_reward_and_a_critic_by_the_envs():
    line = changed("one-failure", max_jobs=6)
    env, mdp, solution = make(line, reward="shaped", observation="index"), to_mdp(line), solve(line)
    assert evaluate(solution.policy.table, env).value == pytest.approx(solution.value)
    exact = action_values(mdp, paid(line, reward="shaped"), np.eye(2)[solution.policy.table.astype(int)])
    assert check_critic(lambda seen: exact[seen], env).error == pytest.approx(0, abs=1e-4)
    assert check_critic(lambda seen: solution.Q[seen], env).error > 10


def test_an_unknown_reward_is_refused():
    with pytest.raises(InputError, match="did you mean 'shaped'"):
        make(reward="shape")
