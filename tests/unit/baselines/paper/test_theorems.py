from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowline_baselines import ThresholdPolicy, check_policy, check_theorems, evaluate, solve, to_mdp
from support import changed, section3_lines, section4_lines
from support.paper_equations import check_section_3


def by_name(checks):
    return {check.name: check for check in checks}


def failed(checks):
    return {check.name for check in checks if check.holds is False}


@settings(max_examples=60)
@given(section3_lines)
def test_section_3_holds_on_random_lines(line):
    checks = check_theorems(line)
    assert failed(checks) <= {"Lemma 3", "Lemma 4"}  # false as printed, as the next test shows
    assert all(
        by_name(checks)[name].holds for name in ("Theorem I(i)", "Theorem I(iv)", "Lemma 2(i)", "Whole jobs")
    )


def station2_failing(repair_rates, failure_rate, **changes):
    failures = [{"probability": 1 / len(repair_rates), "repair_rate": rate} for rate in repair_rates]
    return changed(
        station2={"processing_rate": 1, "failure_rate": failure_rate, "failures": failures}, **changes
    )


# The counterexamples in docs/paper.md.
LEMMA_3 = station2_failing([0.1, 10], 2, holding_cost=10)
LEMMA_4 = station2_failing([0.1, 5, 10], 2, holding_cost=10, station1__processing_rate=0.5)
NESTING = station2_failing(
    [0.05, 2, 20], 0.5, discount_rate=0.001, station1={"processing_rate": 0.2, "phases": 3}
)


@pytest.mark.parametrize(
    ("line", "names", "n", "worse", "better"),
    [
        (LEMMA_3, {"Lemma 3"}, 1, 2, 0),
        (LEMMA_4, {"Lemma 3", "Lemma 4"}, 1, 2, 3),
        (NESTING, {"Lemma 3", "Lemma 4", "Theorem I(ii)", "Theorem I(iii)"}, 2, 2, 0),
        (NESTING, {"Lemma 3", "Lemma 4", "Theorem I(ii)", "Theorem I(iii)"}, 2, 2, 3),
    ],
    ids=["Lemma 3", "Lemma 4", "Theorem I(ii)", "Theorem I(iii)"],
)
def test_counterexamples_to_the_ordering_by_repair_speed(line, names, n, worse, better):
    assert failed(check_theorems(line)) == names
    # Confirm it by dense policy iteration, on a longer buffer and on matrices checked against equation (2).
    check_section_3(line)
    mdp = to_mdp(line.updated({"max_jobs": line.max_jobs + 10}))
    moves, rows = np.array([p.toarray() for p in mdp.P]), np.arange(len(mdp.R))
    policy = np.zeros(len(rows), dtype=int)
    for _ in range(12):
        values = np.linalg.solve(np.eye(len(rows)) - mdp.gamma * moves[policy, rows], mdp.R[rows, policy])
        q = mdp.R + mdp.gamma * (moves @ values).T
        policy = q.argmax(axis=1)
    assert np.abs(q.max(axis=1) - values).max() < 1e-10
    V = dict(zip(map(tuple, mdp.states.tolist()), values, strict=True))
    in_worse, in_better = (V[1, 0, n, j] - V[0, 0, n, j] for j in (worse, better))
    assert in_worse > in_better + 1e-4
    if line is NESTING:
        assert in_worse > line.holding_cost / line.uniformization_rate > in_better  # equation (3)
        assert solve(line).thresholds == [2, 0, 3, 2]


@given(section4_lines)
def test_section_4_holds_on_random_lines(line):
    checks = by_name(check_theorems(line))
    assert all(checks[name].holds for name in ("Theorem II", "Concavity", "Bang-bang"))


@given(
    st.lists(st.integers(2, 6), min_size=1, max_size=3),
    st.sampled_from([0.2, 0.5, 1.5]),
    st.sampled_from([0, 0.1]),
)
def test_predictable_repair_holds_on_random_lines(phases, phase_rate, discount_rate):
    failures = [
        {"probability": 1 / len(phases), "repair_phases": k, "repair_rate": phase_rate / k} for k in phases
    ]
    line = changed(station2__failures=failures, discount_rate=discount_rate)
    assert by_name(check_theorems(line))["Predictable repair"].holds
    to_go = [k for count in phases for k in range(count, 0, -1)]
    levels = [level for _, level in sorted(zip(to_go, solve(line).thresholds[1:], strict=True))]
    assert levels == sorted(levels, reverse=True)


def test_claims_apply_only_under_their_conditions():
    def applying(line):
        return {check.name for check in check_theorems(line) if check.applies}

    assert applying("parallel-two-failures") == {"Bang-bang", "Theorem II", "Concavity"}
    assert applying("predictable-repair") == {"Bang-bang", "Predictable repair", "Whole jobs"}
    assert applying(changed(max_jobs=2)) == {"Bang-bang"}
    assert not failed(check_theorems(changed(max_jobs=4)))  # the edge is near, but does not bind


ERLANG = changed(station1__phases=3)


@pytest.mark.parametrize(
    ("name", "line", "state", "prefers"),
    [
        ("Theorem I(i)", ERLANG, (0, 0, 9, 0), 1),
        ("Theorem I(ii)", ERLANG, (0, 0, 9, 1), 1),
        ("Theorem I(iii)", ERLANG, (0, 0, 2, 3), 1),
        ("Theorem I(iv)", ERLANG, (2, 1, 3, 1), -1),
        ("Predictable repair", "predictable-repair", (0, 0, 1, 5), 1),
        ("Theorem II", "parallel-two-failures", (0, 0, 20, 3), 1),
        ("Whole jobs", ERLANG, (0, 0, 9, 0), 1),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_policy_check_can_fail(name, line, state, prefers):
    solution = solve(line)
    assert by_name(check_theorems(solution))[name].holds
    q = solution.Q.copy()
    q[solution.chain.index(state)] = [0, prefers]
    broken = replace(solution, Q=q)
    assert by_name(check_theorems(broken))[name].witness == state
    if name == "Theorem I(i)":
        assert "not of threshold form" in broken.warnings[0]


@pytest.mark.parametrize(
    ("name", "line", "state", "change"),
    [
        ("Lemma 1(a)", ERLANG, (2, 0, 3, 0), -50),
        ("Lemma 1(b)", ERLANG, (1, 1, 3, 0), -50),
        ("Lemma 2(i)", ERLANG, (0, 0, 0, 0), 50),
        ("Lemma 2(ii)", ERLANG, (1, 0, 3, 0), 50),
        ("Lemma 3", ERLANG, (1, 0, 3, 1), 50),
        ("Lemma 4", ERLANG, (1, 0, 3, 3), 50),
        ("Theorem I(iv)", ERLANG, (0, 1, 3, 0), 50),
        ("Bang-bang", ERLANG, (0, 0, 3, 0), -1),
        ("Bang-bang", "three-failures-average", (0, 0, 3, 0), -1),
        ("Concavity", "parallel-two-failures", (0, 0, 9, 2), -1),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_value_check_can_fail(name, line, state, change):
    solution = solve(line)
    assert by_name(check_theorems(solution))[name].holds
    values = solution.V.copy()
    values[solution.chain.index(state)] += change
    witness = by_name(check_theorems(replace(solution, V=values)))[name].witness
    assert witness == ((1, 0, 0, 0) if name == "Lemma 2(i)" else state)  # Δ at u = 1 holds V at u = 0


def test_whole_jobs_reports_what_rounding_costs():
    cost = evaluate(ThresholdPolicy("three-failures", [7, 5, 3, 0])).gap
    assert (
        by_name(check_theorems())["Whole jobs"].note == f"releasing while n < [4, 3, 2, 0] costs {cost:.3%}"
    )


def test_policy_checks():
    assert not failed(check_policy(ThresholdPolicy("three-failures", [9, 4, 4, 1])))
    assert failed(check_policy(ThresholdPolicy("three-failures", [6, 2, 5, 0]))) == {"Nested"}
    assert "Threshold form" in failed(check_policy(np.full(360, 0.5), "three-failures"))
    for state, release, broken in (((0, 0, 2, 3), 1, "Threshold form"), ((1, 0, 2, 1), 0, "Finishes jobs")):
        table = solve().policy.table.copy()
        table[solve().chain.index(state)] = release
        checks = check_policy(table, "three-failures")
        assert {check.name: check.witness for check in checks if not check.holds}[broken] == state


def test_what_a_policy_would_do_in_states_that_it_never_reaches_does_not_count():
    table = solve().policy.table.copy()
    table[solve().states[:, 2] >= 9] = 1
    score = evaluate(table, "three-failures")
    assert (score.gap, score.levels) == (0, [6, 5, 2, 0])
    assert [check.holds for check in check_policy(score)] == [True] * 3


def nesting(levels, *failures):
    line = changed("one-failure", max_jobs=12, station2__failures=list(failures))
    return next(check for check in check_policy(ThresholdPolicy(line, levels)) if check.name == "Nested")


def test_a_policy_that_ignores_failures_is_flat_and_not_nested():
    check = nesting([2, 2], {"probability": 1, "repair_rate": 0.1})
    assert (check.holds, "flat" in check.note) == (False, True)


def test_nesting_is_by_the_whole_time_left_to_repair_and_a_tie_has_no_verdict():
    jam = {"probability": 0.7, "mean_repair_time": 1, "repair_phases": 2}
    overhaul = {"probability": 0.3, "mean_repair_time": 50}
    assert nesting([6, 0, 6, 6], jam, overhaul).holds is False
    assert nesting([6, 4, 5, 0], jam, overhaul).holds is True
    assert nesting([6, 1, 4], overhaul, overhaul | {"probability": 0.7}).holds is not False
    assert nesting([6, 4, 1], overhaul, overhaul | {"probability": 0.7}).holds is not False


def test_tied_actions_do_not_count_against_a_policy():
    table = solve().policy.table.copy()
    table[solve().states[:, 2] == 22] = 0.3  # station 1 is blocked
    assert not failed(check_policy(table, "three-failures"))


def test_a_policy_that_sometimes_idles_in_mid_job_does_not_finish_its_jobs():
    table = np.where(solve().states[:, 0] > 0, 0.6, solve().policy.table)
    assert [check.holds for check in check_policy(table, "three-failures")][1] is False
