"""The iterative solver, forced onto small lines, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowline_baselines import Score, evaluate, solve
from flowline_baselines.rules.level_search import LevelSearch
from flowline_baselines.rules.orders import holding_actions, in_fixed_order, with_best_conwip
from flowline_baselines.rules.thresholds import best_thresholds
from flowline_baselines.solvers import equations, sweeps
from flowline_baselines.solvers import visits as visits_module
from flowline_baselines.solvers.policy_iteration import from_policy
from flowline_baselines.solvers.solution import solve_from
from flowline_gym import load_line
from support import DISPATCHING, REENTRANT, changed, dense
from support.by_hand import Route, routes


@pytest.fixture(autouse=True, scope="module")
def always_sweep():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(equations, "_FEW_STATES", 0)
        yield


@given(routes(4), st.integers(0, 99), st.booleans())
def test_the_optimum_and_any_policys_value_and_visits(fields, seed, greedy):
    line, rng = load_line(fields), np.random.default_rng(seed)
    solution, count = solve(line), len(line.actions)
    assert solution.value == pytest.approx(
        Route(fields, line.uniformization_rate).optimum(), rel=1e-6, abs=1e-8
    )
    assert solution.error_bound < 1e-9
    table = rng.dirichlet(np.ones(count), solution.chain.size)
    table = np.eye(count)[table.argmax(axis=1)] if greedy else table
    score, (visits, value) = Score.exact(solution, table), dense(line, table)
    assert score.value == pytest.approx(value, rel=1e-8, abs=1e-9)
    np.testing.assert_allclose(score.visits, visits, atol=1e-9)


def test_sweeps_settle_without_the_factors(monkeypatch):
    monkeypatch.setattr(equations, "factorise_by_classes", lambda _: pytest.fail("it fell back on LU"))
    monkeypatch.setattr(visits_module, "factorise", lambda *_, **__: pytest.fail("visits fell back on LU"))
    for line in (DISPATCHING, changed(REENTRANT, discount_rate=0)):
        solution = solve(line)
        assert solution.error_bound < 1e-10
        assert evaluate(solution, line).visits.sum() == pytest.approx(1)


@pytest.mark.parametrize("failing", [[np.float32], [np.float32, np.float64]], ids=["single", "both"])
def test_where_sweeps_do_not_settle_the_next_way_gives_the_same(failing, monkeypatch):
    line = changed(DISPATCHING, discount_rate=0)
    right = solve(line)
    for precision in failing:
        monkeypatch.setitem(sweeps._REACH, precision, (1e-3, 0))
    solution = solve(line)
    assert (solution.value, solution.error_bound < 1e-10) == (pytest.approx(right.value, rel=1e-12), True)
    table = solution.policy.table
    np.testing.assert_allclose(Score.exact(solution, table).visits, dense(line, table)[0], atol=1e-9)


def test_the_iteration_recovers_from_a_policy_with_two_recurrent_classes():
    """It never starts the empty line, and otherwise releases before it serves, so the line never empties."""
    route = [{"station": name, "processing_rate": 1 + step} for step, name in enumerate("aba")]
    fields = {"profit": 10, "holding_cost": 1, "discount_rate": 0, "max_jobs": 3, "dispatch": True}
    line = load_line(fields | {"route": route, "stations": [{"name": "a"}, {"name": "b"}]})
    solution = solve(line)
    split = np.where(solution.chain.load == 0, 0, 2)
    with pytest.raises(ValueError, match="2 recurrent classes"):
        evaluate(split, line).V  # noqa: B018
    assert solve_from(solution.chain, from_policy(split)).value == pytest.approx(solution.value)


@given(routes(4), st.integers(4, 9))
def test_the_pruned_search_finds_the_level_that_trying_all_would(fields, max_jobs):
    line = load_line(fields | {"max_jobs": max_jobs})
    release_only = solve(line.updated({"dispatch": False}))
    regrets = [
        Score.exact(release_only, release_only.chain.load < level).regret for level in range(max_jobs + 1)
    ]
    for rule in (best_thresholds(release_only, "none"), with_best_conwip(solve(line))["last step first"]):
        assert (rule.proven, rule.value) == (True, pytest.approx(release_only.value - min(regrets), abs=1e-7))


@given(routes(4))
def test_sweeps_solve_a_chain_in_which_an_order_leaves_a_release_no_machine(fields):
    """Last step first, with the best release, is the optimum of the line without dispatching."""
    solution = solve(fields)
    chain = in_fixed_order(solution, holding_actions(solution, "last step first")).chain
    regret = -solve_from(chain, from_policy(chain.mid_job)).value
    assert solution.value - regret == pytest.approx(solve(fields | {"dispatch": False}).value, abs=1e-8)


def test_a_generous_buffer_does_not_make_the_search_try_every_level(monkeypatch):
    failing = {"failure_rate": 0.02, "failures": [{"probability": 1, "repair_rate": 0.2}]}
    fields = {
        **{"profit": 10, "holding_cost": 0.3, "discount_rate": 0.02, "max_jobs": 100, "dispatch": True},
        "stations": [{"name": name, **failing} for name in "ab"],
        "route": [
            {"station": at, "processing_rate": rate} for at, rate in zip("aba", (1, 1.4, 1.7), strict=True)
        ],
    }
    offered, offer = [], LevelSearch.offer
    monkeypatch.setattr(
        LevelSearch, "offer", lambda self, levels: offered.append(*levels) or offer(self, levels)
    )
    assert all(rule.proven for rule in with_best_conwip(solve(fields)).values())
    assert max(offered) < 50
