"""Lines with a route: their optima, and the rules that a plant would use."""

import numpy as np
import pytest

from flowline_baselines import (
    ThresholdPolicy,
    baseline_policies,
    best_static,
    best_status,
    best_workload,
    check_policy,
    check_theorems,
    deterministic_limit,
    evaluate,
    least_inventory,
    simulate,
    solve,
    sweep,
)
from flowline_baselines.solvers.visits import visits
from flowline_gym import InputError
from support import REENTRANT, changed, make
from support.routes import line_called


def test_erlang_phases_as_steps_give_the_two_station_optimum():
    route, stations = solve(line_called("three-failures-as-route")), solve("three-failures")
    assert route.value == pytest.approx(stations.value, rel=1e-12)
    for u, v, n, j in stations.states[stations.states[:, 2] <= 3].tolist():
        assert route.V[route.chain.index((u, n - v, v, j))] == pytest.approx(
            stations.V[stations.chain.index((u, v, n, j))]
        )


def test_conwip_on_a_reliable_tandem_is_a_closed_product_form_network():
    rates, machines = [1.3, 0.7, 1.1, 0.9], [1, 2, 1, 1]
    line = {"profit": 10, "holding_cost": 0.4, "discount_rate": 0, "max_jobs": 9}
    line["stations"] = [
        {"name": name, "machines": count} for name, count in zip("abcd", machines, strict=True)
    ]
    line["route"] = [
        {"station": name, "processing_rate": rate} for name, rate in zip("abcd", rates, strict=True)
    ]
    constants = [1.0]  # Buzen's convolution
    for rate, count in zip(rates, machines, strict=True):
        constants = np.convolve(
            constants, np.cumprod([1, *(1 / (rate * np.minimum(np.arange(1, 10), count)))])
        )
    for level in (1, 4, 9):
        score = evaluate(ThresholdPolicy(line, level))
        unreleased = sum(constants[level - k] / rates[0] ** k for k in range(1, level + 1)) / constants[level]
        assert (score.throughput, score.work_in_progress) == pytest.approx(
            (constants[level - 1] / constants[level], level - unreleased)
        )


def test_rules_match_a_full_search():
    line = changed("two-layers", max_jobs=5, stations__2__failure_rate=0, stations__2__failures=[])
    states = solve(line).states
    owed = states[:, :4] @ [2, 1, 1, 0]  # visits to lithography, each of mean 1 / 1.6

    def best(measure, choices):
        return max(evaluate(measure < np.array(levels)[states[:, 4]], line).value for levels in choices)

    jobs = states[:, :4].sum(axis=1)
    assert best_static(line).value == pytest.approx(best(jobs, ([k] * 3 for k in range(6))))
    assert best_status(line).value == pytest.approx(best(jobs, ([a, b, b] for a, b in np.ndindex(6, 6))))
    assert best_workload(line).value == pytest.approx(best(owed, ([k] * 3 for k in range(10))))
    rule = best_workload(line, by_condition=True)
    assert rule.value == pytest.approx(
        best(owed, ([a, b, c] for a in range(5, 10) for b, c in np.ndindex(10, 4)))
    )
    assert evaluate(owed / 1.6 < np.array(rule.levels)[states[:, 4]] - 1e-9, line).value == pytest.approx(
        rule.value
    )


def test_baselines_are_named_for_a_route_and_in_order():
    gaps = {name: evaluate(policy).gap for name, policy in baseline_policies("three-stations").items()}
    assert (
        0
        == gaps["optimal"]
        < gaps["best workload by condition"]
        < gaps["best CONWIP by machines up"]
        < gaps["best CONWIP"]
    )
    assert gaps["best workload"] == pytest.approx(
        gaps["best CONWIP"]
    )  # the bottleneck is last, and visited once


def test_says_what_a_larger_buffer_would_gain():
    solution = solve(changed("three-stations", max_jobs=4))
    larger = solve(solution.larger.line)
    assert larger.line.max_jobs > 4
    assert [
        f"With {larger.line.max_jobs}, the value would rise by {larger.value - solution.value:.3g}" in note
        for note in solution.warnings
    ] == [True]
    assert not solve(line_called("three-failures-as-route")).max_jobs_binds


@pytest.mark.parametrize("observation", ["features", "state", "index"])
def test_policies_read_a_routes_observations(observation):
    solution, env = solve(REENTRANT), make(REENTRANT, observation=observation)
    assert evaluate(lambda seen: solution.policy.for_env(env).predict(seen), env).gap == 0
    estimate = simulate(ThresholdPolicy(REENTRANT, 1), env)
    assert estimate.value == pytest.approx(
        evaluate(ThresholdPolicy(REENTRANT, 1)).value, abs=np.ptp(estimate.interval)
    )


@pytest.mark.parametrize(
    "line",
    [changed("three-stations", discount_rate=0), changed("two-layers", max_jobs=11, discount_rate=0)],
    ids=["lu", "sweeps"],
)
def test_visits_give_the_mean_work_in_progress(line):
    score = evaluate(ThresholdPolicy(line, 11))
    assert visits(score.solution.chain, score.table) @ score.solution.chain.jobs == pytest.approx(
        score.work_in_progress, rel=1e-5
    )


def test_the_questions_that_apply_are_answered():
    result = sweep(REENTRANT, "mean_repair_time", [1, 10])
    repairs = ["stations.0.failures.0", "stations.1.failures.0", "stations.1.failures.1"]
    assert result.results[1].optimal.value == pytest.approx(
        solve(REENTRANT.updated({f"{each}.repair_rate": 0.1 for each in repairs})).value
    )
    assert least_inventory(REENTRANT, 0.2).throughput == pytest.approx(0.2)


def test_what_does_not_apply_says_so():
    for function in (check_theorems, deterministic_limit):
        with pytest.raises(InputError, match="two stations, and this line has a route"):
            function("three-stations")
    assert {check.holds for check in check_policy(solve("three-stations"))} == {None}
    with pytest.raises(InputError, match="already count work"):
        best_workload("three-failures")
