import itertools
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse.linalg import spsolve

from flowline_baselines import (
    ConvergenceError,
    ThresholdPolicy,
    best_static,
    best_status,
    evaluate,
    finite_horizon,
    solve,
    to_mdp,
)
from flowline_baselines.rules import level_search
from flowline_baselines.rules.level_search import LevelSearch, ReleaseProblem
from flowline_baselines.solvers import equations, factorisation
from flowline_baselines.solvers.methods import METHODS
from flowline_baselines.solvers.policy_evaluation import Evaluator
from flowline_baselines.solvers.policy_iteration import from_policy, policy_iteration
from flowline_baselines.solvers.policy_values import Values, policy_mean, system_matrix
from flowline_baselines.solvers.solution import certified
from flowline_baselines.solvers.sweeps import Sweeps
from flowline_gym import InputError, load_line
from flowline_gym.chain import build_chain, tables
from support import DATA, DISPATCHING, MIXED, any_lines, changed

OPTIMA = json.loads((DATA / "optima.json").read_text())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", OPTIMA)
def test_reference_optima(name, method):
    reference, solution = OPTIMA[name], solve(name, method)
    assert solution.value == pytest.approx(reference["value"], rel=1e-8)
    assert solution.line.uniformization_rate == pytest.approx(reference["uniformization_rate"])
    assert solution.error_bound < 1e-6
    assert not solution.warnings
    if name != "parallel-two-failures":
        assert solution.thresholds == reference["levels"]
        return
    expected = {(each["down1"][0], *each["down2"]): each["level"] for each in reference["levels"]}
    conditions = solution.chain.conditions
    for j, level in enumerate(solution.thresholds):
        down = dict(conditions.stations[1].down[conditions.parts[1][j]])
        assert level == expected.get((2 - conditions.up[j, 0], down.get((0, 0), 0), down.get((1, 0), 0)))


@pytest.mark.parametrize("name", OPTIMA)
def test_reference_static_policies(name):
    static = best_static(name)
    assert (static.level, static.proven) == (OPTIMA[name]["static_level"], True)
    assert static.value == pytest.approx(OPTIMA[name]["static_value"], rel=1e-8)


@pytest.mark.parametrize("rate", [0.7, 1.0, 3.0])
def test_reliable_line_is_an_mm1k_queue(rate):
    line = {"profit": 10, "holding_cost": 0.5, "discount_rate": 0}
    line |= {"station1": {"processing_rate": rate}, "station2": {"processing_rate": 1}}
    profits = {}
    for limit in range(1, 21):
        chances = rate ** np.arange(limit + 1)
        chances /= chances.sum()
        throughput, jobs = 1 - chances[0], chances @ np.arange(limit + 1)
        profits[limit] = 10 * throughput - 0.5 * jobs
        score = evaluate(ThresholdPolicy(line, limit), line)
        measured = score.value, score.throughput, score.work_in_progress, score.cycle_time
        assert measured == pytest.approx((profits[limit], throughput, jobs, jobs / throughput))
    solution = solve(line)
    assert solution.thresholds == [max(profits, key=profits.get)]
    assert abs(solution.value - max(profits.values())) <= solution.error_bound + 1e-14


def assert_methods_agree(line):
    first, *others = (solve(line, method) for method in METHODS)
    for other in others:
        assert abs(other.value - first.value) <= first.error_bound + other.error_bound
        assert other.error_bound < 1e-6 * max(abs(first.value), 1)
        assert not (first.preference * other.preference < 0).any()


@pytest.mark.parametrize(
    "changes",
    [
        {"discount_rate": 4.1 / 0.9999 - 4.1},
        {"profit": 0},
        {"profit": 0, "discount_rate": 0},
        {"profit": 0, "holding_cost": 0, "max_jobs": 3},
        {"holding_cost": 0, "max_jobs": 6, "discount_rate": 0},
        {"discount_rate": 3, "max_jobs": 60},
        {"station2__failure_rate": 0, "discount_rate": 0},
    ],
    ids=[
        "gamma 0.9999",
        "no profit",
        "no profit on average",
        "all tied",
        "free holding",
        "ties in mid-job",
        "unreachable",
    ],
)
def test_methods_agree_in_hard_cases(changes):
    assert_methods_agree(changed(**changes))


@settings(max_examples=15)
@given(any_lines)
def test_methods_agree_on_random_lines(line):
    assert_methods_agree(line.updated({"max_jobs": 6}))


@pytest.mark.parametrize("method", METHODS)
def test_running_out_of_iterations_raises(method):
    with pytest.raises(ConvergenceError):
        solve("parallel-two-failures", method, max_iterations=1)


def test_error_bound_covers_a_wrong_value_function():
    exact = solve()
    wrong = exact.V + np.random.default_rng(0).uniform(0, 0.01, len(exact.V))
    assert certified(exact.chain, Values(0.0, wrong), "test", 0).error_bound >= np.abs(wrong - exact.V).max()


@pytest.mark.parametrize("name", ["three-failures", "three-failures-average"])
@pytest.mark.parametrize("seed", range(3))
def test_policy_iteration_needs_no_threshold_start(name, seed):
    solution = solve(name)
    start = np.random.default_rng(seed).random(solution.chain.size) < 0.4 * seed
    values = policy_iteration(solution.chain, start=from_policy(start)).values.relative
    assert values - values[0] == pytest.approx(solution.V - solution.V[0], abs=1e-7)


def test_finite_horizon_is_the_backward_recursion():
    mdp, values = to_mdp(MIXED), 0.0
    for _ in range(7):
        q = mdp.R + mdp.gamma * np.column_stack([p @ (values * np.ones(len(mdp.R))) for p in mdp.P])
        values = q.max(axis=1)
    assert finite_horizon(MIXED, 7) == pytest.approx(q)


@pytest.mark.parametrize(
    "changes",
    [
        {"station1__phases": 8, "station2__phases": 8},
        {"station1__phases": 6, "station2__phases": 6, "discount_rate": 0},
        {"holding_cost": 0.01, "discount_rate": 0.001, "station1__processing_rate": 0.6},
    ],
    ids=["phases", "average", "high levels"],
)
def test_growing_the_buffer_gives_the_whole_value_function(changes):
    line = changed(**changes)
    solution, mdp = solve(line), to_mdp(line)
    gain = solution.value / line.uniformization_rate if mdp.gamma == 1 else 0
    q = mdp.R - gain + mdp.gamma * np.column_stack([p @ solution.V for p in mdp.P])
    assert len(q) > 3000
    np.testing.assert_allclose(solution.Q, q, rtol=1e-10, atol=1e-9)
    np.testing.assert_allclose(solution.V, q.max(axis=1), rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["three-failures", "three-failures-average", "parallel-two-failures", "three-stations"]
)
def test_sweeps_alone_agree_with_lu(name, monkeypatch):
    direct = solve(name)
    monkeypatch.setattr(equations, "fills_in", lambda matrix: True)
    monkeypatch.setattr(equations, "factorise_by_classes", lambda matrix: pytest.fail("fell back on LU"))
    np.testing.assert_allclose(solve(name).V, direct.V, atol=1e-9)


@pytest.mark.parametrize("line", [changed(), DISPATCHING], ids=["stations", "dispatching"])
def test_overwritten_triangles_are_those_of_the_new_policy(line, monkeypatch):
    monkeypatch.setattr(equations, "fills_in", lambda matrix: True)
    monkeypatch.setattr(equations, "factorise_by_classes", lambda matrix: pytest.fail("fell back on LU"))
    chain, mdp, rng = build_chain(line), to_mdp(line), np.random.default_rng(0)
    policy, values = np.ones(chain.size, dtype=np.intp), Values(0.0, np.zeros(chain.size))
    evaluator = Evaluator(chain, policy)
    for count in (0, 3, 40, chain.size):
        states, policy = rng.permutation(chain.size)[:count], policy.copy()
        policy[states] = rng.integers(len(mdp.P), size=count)
        evaluator.change(policy, states)
        values = evaluator.values(values, 0)
        q = mdp.R + mdp.gamma * np.column_stack([moves @ values.relative for moves in mdp.P])
        np.testing.assert_allclose(
            values.gain + values.relative, q[np.arange(chain.size), policy], atol=1e-11
        )
    assert evaluator.is_iterative


def test_lu_takes_over_when_sweeps_stall(monkeypatch):
    direct = solve()
    monkeypatch.setattr(equations, "fills_in", lambda matrix: True)
    monkeypatch.setattr(Sweeps, "solve", lambda self, rhs, *_: np.full(len(rhs), np.nan))
    np.testing.assert_allclose(solve().V, direct.V, atol=1e-9)


def test_solving_by_classes_agrees_with_scipy():
    chain = build_chain(changed(max_jobs=400))
    rng = np.random.default_rng(0)
    matrix = system_matrix(chain, (rng.random(chain.size) < 0.4).astype(float), 0.01)
    rhs = rng.normal(size=(chain.size, 2))
    np.testing.assert_allclose(
        factorisation.factorise_by_classes(matrix)(rhs), spsolve(matrix.tocsc(), rhs), atol=1e-9
    )


@pytest.mark.parametrize(("max_jobs", "binds"), [(2, True), (3, True), (4, False), (5, False)])
def test_says_when_max_jobs_binds(max_jobs, binds):
    solution = solve(changed(max_jobs=max_jobs))
    assert solution.max_jobs_binds == binds == (solution.value < OPTIMA["three-failures"]["value"] - 1e-6)
    assert any("binds" in warning for warning in solution.warnings) == binds


@given(any_lines)
def test_default_max_jobs_never_binds(line):
    assert solve(line.updated({"max_jobs": line.max_jobs + 5})).value == pytest.approx(
        solve(line).value, rel=1e-9
    )


@pytest.mark.parametrize("name", ["three-failures", "three-failures-average"])
def test_best_levels_match_a_full_search(name):
    line = changed(name, max_jobs=5)
    values = {
        (up, down): evaluate(ThresholdPolicy(line, [up, down, down, down]), line).value
        for up, down in itertools.product(range(10), repeat=2)
    }
    assert best_status(line).levels[:2] == max(values, key=values.get)
    assert best_static(line).level == max(range(10), key=lambda level: values[level, level])


def static_search(solution):
    one_group = solution.chain.conditions.visible("none")
    return LevelSearch(ReleaseProblem.of(solution), one_group, solution.chain.layout.load, "a level")


@settings(max_examples=15)
@given(any_lines)
def test_branch_and_bound_alone_finds_the_best_static_level(line):
    line = line.updated({"max_jobs": 6})
    finder = static_search(solve(line))
    assert finder.prove(10**9)
    best = max(evaluate(ThresholdPolicy(line, level), line).value for level in range(finder.top + 1))
    assert solve(line).value - finder.regret(finder.best) == pytest.approx(best, rel=1e-9, abs=1e-12)


def test_a_search_that_runs_out_of_budget_says_so():
    assert static_search(solve()).prove(0) is False


def test_memory_grows_with_the_states_and_not_their_square():
    peaks = []
    for max_jobs in (501, 4001):
        tracemalloc.start()
        evaluate(ThresholdPolicy(changed(max_jobs=max_jobs), 6), changed(max_jobs=max_jobs))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]
    assert peaks[1] < 1500 * 64_000


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"max_jobs": 10**12}, "max_jobs"),
        ({"station1__phases": 10**9}, "station1.phases"),
        ({"station2__phases": 1, "station2__machines": 10**6, "max_jobs": 5}, "station2.machines"),
        ({"station2__failures__0__repair_phases": 10**8}, "repair_phases"),
    ],
)
def test_too_many_states_are_refused_before_any_is_built(changes, field):
    with pytest.raises(InputError, match=f"lower .*{field}.*FLOWLINE_MAX_STATES"):
        solve(changed(**changes))


@pytest.mark.parametrize("name", OPTIMA)
def test_the_limit_counts_states_exactly_and_can_be_moved(name, monkeypatch):
    size = build_chain(name).size
    monkeypatch.setenv("FLOWLINE_MAX_STATES", str(size))
    assert solve(load_line(name)).chain.size == size
    monkeypatch.setenv("FLOWLINE_MAX_STATES", str(size - 1))
    with pytest.raises(InputError, match=f"has {size:,} states"):
        build_chain(name)


@pytest.mark.parametrize("discount_rate", [0.02, 0])
def test_sweeps_of_one_policy_solve_for_another(discount_rate, monkeypatch):
    monkeypatch.setattr(equations, "_FEW_STATES", 0)
    chain = build_chain(changed("two-layers", max_jobs=6, discount_rate=discount_rate))
    first, states = chain.load < 4, np.random.default_rng(0).permutation(chain.size)[:40]
    second = first.copy()
    second[states] ^= True
    evaluator = Evaluator(chain, first)
    start = evaluator.values(Values(0.0, np.zeros(chain.size)), 0.1)
    evaluator.change(second, states)
    found, mdp = evaluator.values(start, 0), to_mdp(chain.line)
    following = np.where(second, mdp.P[1] @ found.relative, mdp.P[0] @ found.relative)
    rewards = mdp.R[np.arange(chain.size), 1 * second]
    assert (evaluator.is_iterative, found.settled) == (True, True)
    np.testing.assert_allclose(found.gain + found.relative, rewards + mdp.gamma * following, atol=1e-11)


def test_a_wild_start_does_not_spoil_a_direct_solve():
    chain = build_chain(changed())
    system, rewards = equations.policy_equations(chain, chain.load < 4), chain.rewards[:, 0]
    wild = Values(0.0, 1e200 * np.arange(chain.size))
    np.testing.assert_allclose(system.solve(rewards, wild).relative, system.solve(rewards).relative)


def test_tables_are_the_same_when_built_and_solved_in_blocks(monkeypatch):
    line = changed(MIXED, max_jobs=7)
    whole, solution = build_chain(line), solve(line)
    monkeypatch.setattr("flowline_gym.chain.arrays._BLOCK_STATES", 50)
    tables._build.cache_clear()
    for name in ("probabilities", "targets", "events", "rewards"):
        assert np.array_equal(getattr(build_chain(line), name), getattr(whole, name))
    np.testing.assert_allclose(solve(line).Q, solution.Q, rtol=1e-13)
    assert solve(line).error_bound < 1e-10


@pytest.mark.parametrize("discount_rate", [0.02, 0])
def test_one_bound_rules_out_high_levels_only_if_none_of_them_is_better(discount_rate):
    line = changed("three-stations", max_jobs=12, discount_rate=discount_rate)
    regrets = [evaluate(ThresholdPolicy(line, level), line).regret for level in range(13)]
    finder, verdicts = static_search(solve(line)), []
    for best, least in itertools.combinations(range(1, 13), 2):
        finder.best = (best,)
        verdicts.append(finder._rules_out(least))
        assert not verdicts[-1] or min(regrets[least:]) >= regrets[best]
    assert 0 < sum(verdicts) < len(verdicts)


@pytest.mark.parametrize("discount_rate", [0.02, 0])
def test_the_bound_on_high_levels_holds_for_any_values(discount_rate):
    line = changed("three-stations", max_jobs=12, discount_rate=discount_rate)
    finder = static_search(solve(line))
    runs, free = finder.table((9,)), finder.table((12,)) & ~finder.table((9,))
    least = min(finder.regret((level,)) for level in range(9, 13))
    for level in (2, 9, 12):
        table = finder.table((level,))
        rewards = policy_mean(table, finder.chain.rewards)
        relative = equations.policy_equations(finder.chain, table).solve(rewards).relative
        assert level_search._regret_bound(finder.chain, relative, runs, free) <= least
