"""The optimum with dispatching, and its rules."""

import numpy as np
import pytest
from hypothesis import given

import flowline_baselines as baselines
from flowline_baselines import baseline_policies, evaluate, finite_horizon, solve, to_mdp
from flowline_baselines.rules.baseline_policies import simple_rule
from flowline_baselines.rules.orders import ORDERS
from flowline_baselines.solvers.methods import METHODS, optimum
from flowline_gym import InputError, load_line
from support import DISPATCHING, changed
from support.by_hand import Route, routes


@given(routes())
def test_no_way_to_share_the_machines_does_better(fields):
    line = load_line(fields)
    solution, release_only = solve(line), solve(line.updated({"dispatch": False}))
    assert solution.value == pytest.approx(
        Route(fields, line.uniformization_rate).optimum(), rel=1e-6, abs=1e-8
    )
    assert evaluate(solution.policy).regret == 0
    assert evaluate(release_only, line).value == pytest.approx(release_only.value, rel=1e-9, abs=1e-10)
    assert solution.value >= release_only.value - solution.error_bound - release_only.error_bound
    assert len(line.actions) > 2 or solution.value == release_only.value


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("discount_rate", [0.1, 0])
def test_each_method_solves_the_exported_equations(method, discount_rate):
    line = changed(DISPATCHING, discount_rate=discount_rate)
    solution, mdp = solve(line, method), to_mdp(line)
    gain = 0 if discount_rate else solution.value / line.uniformization_rate
    q = mdp.R - gain + mdp.gamma * np.column_stack([each @ solution.V for each in mdp.P])
    np.testing.assert_allclose(solution.Q, q, atol=1e-7)
    np.testing.assert_allclose(solution.V, q.max(axis=1), atol=1e-7)
    assert abs(solution.value - solve(line).value) <= solution.error_bound + solve(line).error_bound < 1e-6
    rewards, moves, states, actions = mdp.state_action_pairs()
    np.testing.assert_allclose(rewards - gain + mdp.gamma * (moves @ solution.V), q[states, actions])


def test_a_long_horizon_comes_to_the_optimum():
    np.testing.assert_allclose(finite_horizon(DISPATCHING, 1500), solve(DISPATCHING).Q, atol=1e-6)


def test_the_best_action_is_found_whatever_each_step_gains():
    """Gains of every sign: a release that loses may be the only way to keep a machine off a worse step."""
    for line in (DISPATCHING, changed("three-coats-dispatch", max_jobs=4, stations__0__machines=2)):
        chain = solve(line).chain
        gains = np.random.default_rng(0).normal(size=(chain.size, chain.choices.width))
        added, best = chain.choices.by_action(gains), chain.choices.best(gains)
        np.testing.assert_allclose(added[np.arange(chain.size), best], added.max(axis=1))
        assert chain.masks(np.arange(chain.size))[np.arange(chain.size), best].all()


def test_a_head_of_the_chain_is_the_chain_with_a_smaller_buffer():
    short, small = solve(DISPATCHING).chain.truncated(2), solve(changed(DISPATCHING, max_jobs=2)).chain
    np.testing.assert_allclose(short.by_action(short.rewards), small.by_action(small.rewards))
    assert (short.masks(np.arange(small.size)) == small.masks(np.arange(small.size))).all()


@given(routes(most_steps=4))
def test_each_rule_serves_in_its_order_at_its_best_level(fields):
    line = load_line(fields)
    hand, solution = Route(fields, line.uniformization_rate), optimum(line)
    keys = {
        "last step first": lambda step, state: 0,
        "first step first": lambda step, state: step,
        "shortest step first": lambda step, state: 1 / fields["route"][step]["processing_rate"],
        "longest queue first": lambda step, state: -state[step - 1],
    }

    def value(key, level):
        steps = []
        for state in hand.states:
            order = sorted(range(len(hand.where) - 1, 0, -1), key=lambda step, state=state: key(step, state))
            steps.append(hand.step(state, hand.served(state, sum(state[:-1]) < level, [*order, 0])))
        moves, rewards = map(np.array, zip(*steps, strict=True))
        system = np.eye(len(moves)) - hand.gamma * moves
        if hand.gamma == 1:
            system[:, 0] = 1 / hand.clock
        return np.linalg.solve(system, rewards)[0]

    best = {name: max(value(key, level) for level in range(line.max_jobs + 1)) for name, key in keys.items()}
    policies = baseline_policies(line)
    assert {name: evaluate(policies[name]).value for name in ORDERS} == pytest.approx(best, abs=1e-8)
    assert simple_rule(solution)[1].value == pytest.approx(max(best.values()), abs=1e-8)


def test_last_step_first_with_optimal_release_is_the_optimum_without_the_field():
    line = changed("two-layers-dispatch", max_jobs=5)
    score = evaluate(baseline_policies(line)["last step first, optimal release"])
    assert score.value == pytest.approx(solve(changed(line, dispatch=False)).value)
    assert score.gap > 0.001


@pytest.mark.parametrize(
    "attempt",
    [
        baselines.best_static,
        baselines.best_status,
        baselines.best_workload,
        baselines.value_of_information,
        lambda line: baselines.sweep(line, "profit", [1]),
        lambda line: solve(line, information="status"),
    ],
)
def test_what_is_built_on_two_actions_is_refused_with_what_to_use(attempt):
    with pytest.raises(InputError, match="dispatch = true; use "):
        attempt(DISPATCHING)
