"""Lines in a plant's own units, where 1 − γ is 1e-9 and the profit is 1e7 steps' holding cost."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowline_baselines import (
    ThresholdPolicy,
    best_static,
    best_status,
    check_theorems,
    evaluate,
    fit_buffer,
    show_progress,
    solve,
    to_mdp,
)
from flowline_baselines.solvers.equations import SweptEquations
from flowline_baselines.solvers.long_run import totals
from flowline_baselines.solvers.policy_values import policy_mean
from flowline_baselines.solvers.triangles import Triangles
from flowline_gym import InputError, load_line
from flowline_gym.chain import build_chain
from support import changed, make
from support.plants import OPTIMA, PLANT


@pytest.mark.parametrize("name", ["circuit-boards", "litho-etch"])
def test_built_in_plants_are_the_reference_ones_with_a_buffer(name):
    assert load_line(name) == load_line(PLANT / f"{name}.toml").updated(
        {"max_jobs": OPTIMA[name]["solved_with_max_jobs"]}
    )


def test_only_a_line_that_would_be_refused_gets_another_buffer():
    assert make(PLANT / "circuit-boards.toml", observation="index").observation_space.n == 484_864
    assert (
        solve(changed(holding_cost=0.02)).line.max_jobs
        == 502
        > fit_buffer(changed(holding_cost=0.02)).max_jobs
    )
    assert fit_buffer("three-failures") == load_line("three-failures")
    solution = solve(PLANT / "wafer-lots.toml")
    assert "max_jobs = 160" in solution.warnings[0]
    with pytest.raises(InputError, match="fit_buffer"):
        make(PLANT / "wafer-lots.toml")


def test_a_line_for_which_no_buffer_suffices_is_refused(monkeypatch):
    monkeypatch.setenv("FLOWLINE_MAX_STATES", "1000")
    with pytest.raises(InputError, match="No buffer within the limit"):
        solve(load_line(PLANT / "bottling.toml").updated({"profit": 0.31}))


def test_long_solves_tell_their_progress():
    heard = []
    with show_progress(heard.append):
        best_static(changed(profit=10.01))
    assert {message.split()[0] for message in heard} >= {"solving", "searching"}


def birth_death_value(line, level):
    """V(0) of a reliable line under a level, in 60 digits, by the three-term recurrence."""
    with localcontext(prec=60):
        up, down, alpha, profit, cost = map(
            Decimal,
            (
                line.station1.processing_rate,
                line.station2.processing_rate,
                line.discount_rate,
                line.profit,
                line.holding_cost,
            ),
        )
        constant = slope = Decimal(0)  # V(n) = constant + slope × V(n − 1), from the top down
        for n in range(level, -1, -1):
            rise, fall = up * (n < level), down * (n > 0)
            earned = fall * profit - cost * (n + (rise - fall) / (up + down))
            pivot = alpha + rise + fall - rise * slope
            constant, slope = (earned + rise * constant) / pivot, fall / pivot
        return constant


@pytest.mark.parametrize("method", ["policy_iteration", "value_iteration"])
def test_a_stiff_line_agrees_with_sixty_digits(method):
    stations = {"station1": {"processing_rate": 1.5}, "station2": {"processing_rate": 1}}
    line = load_line(
        {"profit": 1e7, "holding_cost": 2.5, "discount_rate": 2.5e-9, "max_jobs": 60, **stations}
    )
    values = [birth_death_value(line, level) for level in range(61)]
    solution = solve(line, method)
    assert solution.thresholds == [values.index(max(values))]
    assert abs(Decimal(solution.value) - max(values)) <= solution.error_bound < 1e-11 * solution.value
    for level in (5, solution.thresholds[0] - 1, solution.thresholds[0] + 1, 60):
        gap = float(1 - values[level] / max(values))
        assert evaluate(ThresholdPolicy(line, level)).gap == pytest.approx(gap, rel=1e-6, abs=0)


def test_stampings_rules_are_in_order_and_its_theorems_hold():
    line = PLANT / "stamping.toml"
    static, status = (evaluate(best(line).policy) for best in (best_static, best_status))
    assert 0 < status.gap < static.gap < 1e-5
    assert static.information_captured == 0 < status.information_captured < 1
    assert all(check.holds for check in check_theorems(line) if check.applies)


def powers(low, high):
    return st.integers(10 * low, 10 * high).map(lambda tenths: 1.0371 * 10 ** (tenths / 10))


@st.composite
def stiff_lines(draw):
    failures = [{"probability": 0.5, "repair_rate": draw(powers(-4, -1))} for _ in range(2)]
    return load_line(
        {
            "profit": 1,
            "holding_cost": draw(powers(-7, -5)) * 2,
            "discount_rate": draw(st.just(0) | powers(-9, -7)) * 3,
            "max_jobs": 120,
            "station1": {
                "processing_rate": draw(st.integers(115, 200)) / 100,
                "phases": draw(st.integers(1, 2)),
            },
            "station2": {"processing_rate": 1, "failure_rate": draw(powers(-6, -3)), "failures": failures},
        }
    )


@given(stiff_lines(), powers(-4, 4), powers(-4, 6))
def test_levels_do_not_change_with_the_units(line, time, money):
    rates = ["discount_rate", "station1.processing_rate", "station2.processing_rate", "station2.failure_rate"]
    old = [line.discount_rate, line.station1.processing_rate, 1, line.station2.failure_rate]
    changes = {field: rate * time for field, rate in zip(rates, old, strict=True)}
    changes |= {
        f"station2.failures.{k}.repair_rate": each.repair_rate * time
        for k, each in enumerate(line.station2.failures)
    }
    other = solve(
        line.updated({**changes, "profit": money, "holding_cost": line.holding_cost * time * money})
    )
    assert other.thresholds == solve(line).thresholds
    assert other.value == pytest.approx(
        solve(line).value * money * (1 if line.discount_rate else time), rel=1e-12
    )


@given(stiff_lines(), st.lists(st.integers(-2, 2), min_size=3, max_size=3))
def test_no_policy_is_worth_more_than_the_optimum_and_the_bound_covers_its_policy(line, changes):
    solution = solve(line)

    def value(table):
        """From the rewards, and not from the optimum's own action values as a score is."""
        return totals(solution.chain, table, policy_mean(table, solution.chain.rewards))[0]

    assert abs(value(solution.policy.table) - solution.value) <= solution.error_bound < 1e-8 * solution.value
    policy = ThresholdPolicy(line, np.clip(np.add(solution.thresholds, changes), 0, 120).tolist())
    assert value(policy.table) <= solution.value + solution.error_bound
    assert evaluate(policy).value == pytest.approx(value(policy.table), abs=2 * solution.error_bound)
    assert evaluate(policy).gap > 0 or policy.levels[0] == solution.thresholds[0]


@settings(max_examples=10)
@given(stiff_lines())
def test_levels_tend_to_those_of_the_average_criterion(line):
    average = np.array(solve(line.updated({"discount_rate": 0})).thresholds)
    distances = [
        np.abs(solve(line.updated({"discount_rate": rate})).thresholds - average).max()
        for rate in (0.3, 1e-9)
    ]
    assert distances[1] <= 1 < distances[0]


def test_a_vanishing_holding_cost_gives_the_value_of_none_and_a_warning():
    solution, free = solve(changed(holding_cost=1e-200)), changed(holding_cost=0, max_jobs=400)
    assert solution.value == pytest.approx(evaluate(ThresholdPolicy(free, 400)).value, rel=1e-10)
    assert any("Precision runs out" in warning for warning in solution.warnings)
    assert "not the default 1e+201:" in solution.buffer_note


def test_says_when_precision_runs_out():
    line = changed(
        "one-failure",
        profit=1e12,
        holding_cost=1e-6,
        discount_rate=0,
        max_jobs=600,
        station1__processing_rate=3,
    )
    assert any("Precision runs out" in warning for warning in solve(line).warnings)
    assert not solve(line.updated({"profit": 10, "holding_cost": 0.01})).warnings


@pytest.mark.parametrize("max_jobs", [400, 1500])
def test_gains_are_right_when_absorption_is_all_but_endless(max_jobs):
    def gains(jobs):
        line = changed(
            "one-failure", discount_rate=0, station1__processing_rate=5, station1__phases=3, max_jobs=jobs
        )
        chain = build_chain(line)
        table = (chain.states[:, 2] > 0).astype(float)
        return line, table, totals(chain, table, policy_mean(table, chain.rewards))

    # The chance of each ending hardly depends on the buffer, so a short one gives it by repeated squaring.
    short, table, _ = gains(40)
    mdp = to_mdp(short)
    moves = (1 - table)[:, None] * mdp.P[0].toarray() + table[:, None] * mdp.P[1].toarray()
    for _ in range(400):
        moves = moves @ moves
        moves /= moves.sum(axis=1, keepdims=True)
    expected = moves @ policy_mean(table, mdp.R) * short.uniformization_rate

    line, table, found = gains(max_jobs)
    assert found[:60] == pytest.approx(expected[:60], rel=1e-9)
    assert found[-1] == pytest.approx(expected[-1], rel=1e-9)
    assert evaluate(table, line).worst_regret == pytest.approx(solve(line).value + line.holding_cost)


def test_the_gain_is_right_when_a_policy_has_two_distant_wells():
    stations = {"station1": {"processing_rate": 4}, "station2": {"processing_rate": 1}}
    line = load_line({"profit": 10, "holding_cost": 0.1, "discount_rate": 0, "max_jobs": 120, **stations})
    table = np.where(np.arange(121) < 60, 1 / 16, 1.0)
    chances = np.cumprod([1, *(4 * table[:-1])])
    chances /= chances.sum()
    score = evaluate(table, line)
    assert (score.throughput, score.work_in_progress) == pytest.approx(
        (1 - chances[0], chances @ np.arange(121))
    )
    assert score.value == pytest.approx(10 * score.throughput - 0.1 * score.work_in_progress)


def test_sweeps_on_a_plant_are_laid_out_once_for_each_buffer_and_never_fall_back_on_factors(monkeypatch):
    line, layouts = fit_buffer(PLANT / "wafer-lots.toml"), []
    lay_out = Triangles.__init__
    monkeypatch.setattr(
        Triangles, "__init__", lambda new, *given: lay_out(new, *given) or layouts.append(new)
    )
    monkeypatch.setattr(SweptEquations, "solve_by_factors", lambda *_: pytest.fail("it fell back on LU"))
    solution = solve(line)
    assert solution.error_bound < 1e-10 * solution.value
    assert 0 < len(layouts) == len({len(each.diagonal) for each in layouts})
