"""A policy's own values, visits, regret by state and gradient."""

import numpy as np
import pytest
from gymnasium import wrappers
from hypothesis import given
from hypothesis import strategies as st

from flowline_baselines import ThresholdPolicy, evaluate, fit_buffer, observations, solve, to_mdp
from flowline_gym import InputError, InputWarning
from support import DATA, any_lines, changed, make, make_vec
from support.automata import after_a_while
from support.criteria import IDS, LINES


def random_table(line, seed=0):
    return np.random.default_rng(seed).uniform(0.05, 0.95, len(solve(line).states))


@given(any_lines, st.integers(0, 99))
def test_values_and_visits_are_those_of_dense_algebra(line, seed):
    line = line.updated({"max_jobs": 3})
    mdp, table = to_mdp(line), random_table(line, seed)
    score, size = evaluate(table, line), len(table)
    moves = (1 - table)[:, None] * mdp.P[0].toarray() + table[:, None] * mdp.P[1].toarray()
    rewards, system = (1 - table) * mdp.R[:, 0] + table * mdp.R[:, 1], np.eye(size) - mdp.gamma * moves
    if mdp.gamma < 1:
        gain, values, shares = 0, np.linalg.solve(system, rewards), np.linalg.inv(system)[0] * (1 - mdp.gamma)
    else:
        system[:, 0] = 1  # the first unknown is the gain, as the first relative value is 0
        (gain, *rest), shares = np.linalg.solve(system, rewards), np.linalg.inv(system)[0]
        values = np.array([0, *rest])
    action_values = mdp.R - gain + mdp.gamma * np.column_stack([each @ values for each in mdp.P])
    np.testing.assert_allclose(score.V, values, atol=1e-7)
    np.testing.assert_allclose(score.Q, action_values, atol=1e-7)
    np.testing.assert_allclose(score.visits, shares, atol=1e-10)
    assert score.regret_by_state.sum() == pytest.approx(score.regret, rel=1e-9)


@pytest.mark.parametrize("line", LINES, ids=IDS)
def test_the_optimums_own_values_are_the_solutions(line):
    solution = solve(line)
    score = evaluate(solution)
    np.testing.assert_allclose(score.V, solution.V, atol=1e-9)
    np.testing.assert_allclose(score.Q, solution.Q, atol=1e-9)
    assert not score.regret_by_state.any()


@pytest.mark.parametrize("line", LINES, ids=IDS)
def test_the_gradient_equals_finite_differences_by_state(line):
    table = random_table(line)
    gradient = evaluate(table, line).gradient
    for state in np.argsort(-np.abs(gradient))[:40:4]:
        step = 1e-4 * np.eye(len(table))[state]
        difference = evaluate(table + step, line).value - evaluate(table - step, line).value
        assert gradient[state] == pytest.approx(difference / 2e-4, rel=1e-5)


@pytest.mark.parametrize("line", ["three-failures", "three-failures-average"])
def test_exact_gradient_ascent_reaches_the_optimal_thresholds(line):
    logits = np.zeros(len(solve(line).states))
    for _ in range(60):
        score = evaluate(1 / (1 + np.exp(-logits)), line)
        logits = (logits + 0.5 * np.sign(score.gradient)).clip(-9, 9)  # as Adam steps, each at its own pace
    assert list(score.levels) == solve(line).thresholds
    assert score.gap < 1e-3


@pytest.mark.parametrize("line", LINES, ids=IDS)
def test_visits_are_the_envs_own_frequencies(line):
    table, rng = random_table(line), np.random.default_rng(1)
    envs = make_vec(20_000, line, observation="index")
    states, counts = envs.reset(seed=0)[0], np.zeros(len(table))
    for step in range(350):
        counts += np.bincount(states, minlength=len(table)) * (
            line.gamma**step if line.one_minus_gamma else step > 200
        )
        states = envs.step(rng.random(20_000) < table[states])[0]
    assert np.abs(counts / counts.sum() - evaluate(table, line).visits).sum() < 0.03


@pytest.mark.parametrize("name", ["circuit-boards", "stamping", "wafer-lots"])
def test_a_plants_small_regret_is_placed_to_full_precision(name):
    line = fit_buffer(DATA / f"plant/{name}.toml")
    solution = solve(line)
    level, chain = solution.thresholds[0], solution.chain
    score = evaluate(ThresholdPolicy(line, [level + 1, *solution.thresholds[1:]]))
    assert 0 < score.gap < 1e-4
    assert score.regret_by_state.sum() == pytest.approx(score.regret, rel=1e-7)
    assert {(chain.load[s], s % chain.shape[1]) for s in np.flatnonzero(score.regret_by_state)} == {
        (level, 0)
    }
    state = score.regret_by_state.argmax()
    nearer = evaluate(score.table - 1e-3 * (np.arange(chain.size) == state), line)
    assert score.gradient[state] == pytest.approx((nearer.regret - score.regret) / 1e-3, rel=5e-3)


def test_visits_are_right_on_a_large_route():
    line = changed("two-layers", max_jobs=11, discount_rate=0)
    score = evaluate(ThresholdPolicy(line, 7))
    assert score.visits @ score.solution.chain.jobs == pytest.approx(score.work_in_progress, rel=1e-9)
    assert score.regret_by_state.sum() == pytest.approx(score.regret, rel=1e-8)


def test_visits_are_right_when_the_line_takes_all_but_for_ever_to_settle():
    """Past a band in which it all but idles, the policy fills the buffer, and never gets back."""
    stations = {"station1": {"processing_rate": 4}, "station2": {"processing_rate": 1}}
    line = {"profit": 10, "holding_cost": 0.1, "discount_rate": 0, "max_jobs": 90, **stations}
    n = np.arange(91)
    table = np.where((n >= 5) & (n < 10), 1e-6, 1.0)
    weights = np.append(1, np.cumprod(4 * table[:-1]))  # a birth and death chain
    np.testing.assert_allclose(evaluate(table, line).visits, weights / weights.sum(), rtol=1e-9)


def test_with_several_recurrent_classes_only_what_is_defined_is_given():
    line = changed(discount_rate=0, max_jobs=4, station1__phases=3)
    u, _, n, _ = solve(line).states.T
    apart = evaluate(np.where(u == 0, 0.0, 1.0 * (u == 1) * (n > 0)), line)
    assert apart.visits[:4].sum() == pytest.approx(1)
    for name in ("V", "Q", "gradient"):
        with pytest.raises(InputError, match="recurrent classes"):
            getattr(apart, name)


def test_visits_are_shared_between_recurrent_classes_by_the_chance_of_ending_in_each():
    """The policy stalls in a job's third phase, or in its second if station 2 has emptied by then."""
    line = changed("one-failure", discount_rate=0, max_jobs=3, station1__phases=3, station2__failure_rate=0.3)
    u, _, n, j = solve(line).states.T
    table = np.select([u == 0, u == 1], [1.0, 1.0 * ((n > 0) | (j > 0))], 1.0 * (n == 0))
    mdp = to_mdp(line)
    moves = (1 - table)[:, None] * mdp.P[0].toarray() + table[:, None] * mdp.P[1].toarray()
    shares = np.linalg.matrix_power(moves, 2**14)[0]
    assert 0.1 < shares[u == 1].sum() < 0.9
    np.testing.assert_allclose(evaluate(table, line).visits, shares, atol=1e-9)


def test_a_policy_with_memory_has_visits_and_losses_but_no_values():
    policy = after_a_while(20, 3, 8)
    score = evaluate(policy, make("one-failure", observation="state"))
    assert score.regret_by_state.sum() == pytest.approx(score.regret)
    assert score.regret_by_state[score.solution.states[:, 3] == 1].sum() > 0.99 * score.regret
    for name in ("V", "Q", "gradient"):
        with pytest.raises(InputError, match="With memory"):
            getattr(score, name)


def test_observations_are_refused_where_the_state_does_not_decide_them():
    assert np.array_equal(observations(make(observation="state")), solve().states)
    with pytest.raises(InputError, match="depends on the past"):
        observations(wrappers.FrameStackObservation(make(), 2))
    with pytest.warns(InputWarning, match="changes actions"):
        observations(wrappers.TransformAction(make(), lambda action: 1 - action, None))
