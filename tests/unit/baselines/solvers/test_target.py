"""The least inventory at a required throughput, against reference values and a linear program."""

import json
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from flowline_baselines import (
    ThresholdPolicy,
    best_for_discount,
    best_static,
    capacity,
    efficient_frontier,
    evaluate,
    least_inventory,
    solve,
    to_mdp,
)
from flowline_baselines.rules.shop_floor import shop_floor_rules
from flowline_gym import InputError, load_line
from support import DATA, any_lines, by_hand, changed

REFERENCE = json.loads((DATA / "targets.json").read_text())["targets"]
PLACES = st.sampled_from(["near zero", "between", "at a corner", "near capacity"])


def with_target(name, changes):
    changes = dict(changes)
    target = changes.pop("min_throughput")
    return load_line(name).updated(changes).with_target(target)


def target_at(place, program):
    most = program.capacity()
    if place == "at a corner":
        corner = program.corner(12 / most)
        assume(1e-6 < corner < most * (1 - 1e-6))
        return corner
    return most * {"near zero": 1e-4, "between": 0.8, "near capacity": 1 - 1e-4}[place]


def assert_is_the_programs_optimum(line, program, target):
    solution, least = solve(line.with_target(target)), program.least_inventory(target)
    assert -solution.value == pytest.approx(least, rel=2e-6)
    assert solution.error_bound < 1e-6 * least
    score = evaluate(solution.policy, solution.line)
    assert (score.throughput, score.work_in_progress) == pytest.approx((target, least), rel=2e-6)
    assert (score.shortfall, score.gap) == pytest.approx((0, 0), abs=1e-7)
    is_random = (solution.policy.table > 0) & (solution.policy.table < 1)
    assert is_random.reshape(solution.chain.size, -1).any(axis=1).sum() <= 1
    # The price is a slope of the frontier, so no policy is better at that price.
    best = program.corner(solution.price)
    if 0 < best < program.capacity() * (1 - 1e-7):
        assert program.least_inventory(best) == pytest.approx(
            least + solution.price * (best - target), rel=1e-5
        )


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["line"])
def test_the_reference_optima_prices_and_simple_rules(case):
    line = with_target(case["line"], case["changes"])
    solution = solve(line)
    assert -solution.value == pytest.approx(case["inventory"], abs=1e-7)
    assert solution.price == pytest.approx(case["price"], abs=1e-4)
    if rule := case.get("simple_rule"):
        best = best_static(line)
        score = evaluate(best.policy, line)
        assert best.level == rule["level"]
        assert (score.throughput, score.work_in_progress, score.gap) == pytest.approx(
            (rule["throughput"], rule["inventory"], rule["gap"]), abs=1e-6
        )
        assert score.shortfall == pytest.approx(max(line.min_throughput - rule["throughput"], 0), abs=1e-7)
        assert score.information_captured == pytest.approx(0, abs=1e-9)


@settings(max_examples=16)
@given(by_hand.routes(most_steps=4), PLACES)
def test_routes_with_dispatching_have_the_optimum_of_a_linear_program(fields, place):
    line = load_line(fields)
    program = by_hand.Route(fields | {"discount_rate": 0}, line.uniformization_rate).program()
    assert capacity(line) == pytest.approx(program.capacity(), rel=1e-7)
    assert_is_the_programs_optimum(line, program, target_at(place, program))


@settings(max_examples=16)
@given(any_lines, PLACES)
def test_two_stations_have_the_optimum_of_a_linear_program(line, place):
    line = line.updated({"max_jobs": 3})
    output, holding = (to_mdp(line.with_prices(*prices, 0)) for prices in ((1, 0), (0, 1)))
    assume(len(output.R) < 250)
    program = by_hand.Occupancies(
        np.tile(np.arange(len(output.R)), 2),
        np.vstack([moves.toarray() for moves in output.P]),
        output.R.T.ravel() * line.uniformization_rate,
        -holding.R.T.ravel() * line.uniformization_rate,
    )
    assert_is_the_programs_optimum(line, program, target_at(place, program))


def test_at_a_corner_the_price_is_the_slope_above_and_nothing_is_left_to_chance():
    line = changed("one-failure", max_jobs=6)
    corner, above = efficient_frontier(line).corners[2:4]
    solution = solve(line.with_target(corner.throughput))
    slope = (above.work_in_progress - corner.work_in_progress) / (above.throughput - corner.throughput)
    assert solution.price == pytest.approx(slope)
    assert set(solution.policy.table) == {0, 1}


def test_the_frontier_with_dispatching_is_that_of_a_linear_program():
    fields = load_line("three-coats-dispatch").updated({"max_jobs": 2}).to_dict()
    fields["stations"] = [{"name": each["name"], "machines": 1} for each in fields["stations"]]
    fields["stations"][0] |= {"failure_rate": 0.1, "failures": [{"probability": 1, "repair_rate": 0.4}]}
    line = load_line(fields)
    program = by_hand.Route(fields | {"discount_rate": 0}, line.uniformization_rate).program()
    corners = efficient_frontier(line).corners
    assert len(corners) > 3
    for corner in corners[1:-1]:
        assert corner.work_in_progress == pytest.approx(program.least_inventory(corner.throughput), rel=1e-6)
    middle = least_inventory(line, 0.9 * program.capacity())
    assert middle.work_in_progress == pytest.approx(program.least_inventory(middle.throughput), rel=1e-6)


@given(st.integers(0, 2**32), st.floats(0.3, 0.97))
def test_no_policy_gains_by_missing_the_target_and_its_regret_splits_in_two(seed, share):
    line = changed("one-failure", max_jobs=5)
    line = line.with_target(target := share * capacity(line))
    solution = solve(line)
    score = evaluate(np.random.default_rng(seed).random(solution.chain.size) ** 0.3, line)
    lacking = max(target - score.throughput, 0)
    assert score.shortfall == pytest.approx(lacking)
    assert score.value == pytest.approx(-score.work_in_progress - 2 * solution.price * lacking)
    assert score.value < solution.value
    assert score.gap == pytest.approx(score.value / solution.value - 1)
    off_target = solution.price * abs(score.throughput - target)
    assert score.regret_by_state.sum() + off_target == pytest.approx(score.regret)


@pytest.mark.parametrize("chance", [0.3, 0.95], ids=["short", "over"])
def test_the_gradient_is_the_slope_of_the_value(chance):
    line = changed("one-failure", max_jobs=4).with_target(0.45)
    table = np.full(solve(line).chain.size, chance)
    score, direction = evaluate(table, line), np.random.default_rng(0).normal(size=len(table))
    assert bool(score.shortfall) == (chance < 0.5)
    higher, lower = (evaluate(table + step * direction, line).value for step in (1e-6, -1e-6))
    assert score.gradient @ direction == pytest.approx((higher - lower) / 2e-6, rel=1e-5)


def test_a_target_out_of_reach_is_refused_with_the_capacity():
    line = load_line("one-failure")
    with pytest.raises(InputError, match=f"min_throughput: .* {line.capacity:.6g} jobs per unit time"):
        line.with_target(line.capacity)
    small = changed("one-failure", max_jobs=2)
    with pytest.raises(InputError, match=f"min_throughput: .*max_jobs = 2 is {capacity(small):.6g}"):
        solve(small.with_target(capacity(small) * 1.001))


def test_the_default_buffer_does_not_bind_near_capacity():
    line = load_line("one-failure")
    solution = solve(line := line.with_target(0.98 * line.capacity))
    larger = solve(line.updated({"max_jobs": 2 * solution.line.max_jobs}))
    assert solution.value == pytest.approx(larger.value, rel=1e-9)


def test_what_has_no_meaning_with_a_target_is_refused_by_name():
    with pytest.raises(InputError, match="best_for_discount has no meaning on a line with min_throughput"):
        best_for_discount("three-failures-target", 0.99)
    with pytest.raises(InputError, match="min_throughput"):
        solve("three-failures-target", information="status")


@pytest.mark.parametrize("target", [0.45, 0.52, 0.55, None])
def test_the_shop_floor_rule_is_the_best_of_all_in_whole_jobs(target):
    """With one phase at station 2, a level of `ThresholdPolicy` counts whole jobs."""
    failures = [{"probability": 0.8, "repair_rate": 0.6}, {"probability": 0.2, "repair_rate": 0.08}]
    line = changed(max_jobs=6, station2__phases=1, station2__failures=failures)
    line = line.with_target(target) if target else line
    scores = {limits: evaluate(ThresholdPolicy(line, limits), line) for limits in product(range(7), repeat=3)}
    values = {limits: score.value for limits, score in scores.items() if not score.shortfall}
    rules = shop_floor_rules(solve(line))
    limits, (limit,) = tuple(rules.by_failure.limits.values()), rules.conwip.limits.values()
    assert values[limits] == pytest.approx(max(values.values()))
    assert values[limit, limit, limit] == max(value for key, value in values.items() if len(set(key)) == 1)
    assert (rules.by_failure.throughput, rules.by_failure.inventory) == pytest.approx(
        (scores[limits].throughput, scores[limits].work_in_progress)
    )


def test_the_shop_floor_rule_counts_whole_jobs_where_the_optimum_counts_phases():
    solution = solve("three-failures-target")
    rule = shop_floor_rules(solution).by_failure
    limits = np.array(list(rule.limits.values()))
    phase, _, jobs, condition = solution.states.T
    score = evaluate((phase > 0) | (jobs < limits[condition]), solution.line)
    assert (score.throughput, score.work_in_progress) == pytest.approx((rule.throughput, rule.inventory))
    assert score.throughput >= 0.55
