import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

import flowline_baselines
from flowline_baselines import (
    capacity,
    deterministic_limit,
    efficient_frontier,
    evaluate,
    least_inventory,
    reproduce_paper,
    solve,
    sweep,
    to_mdp,
    value_of_information,
)
from flowline_gym import InputError
from support import MIXED, changed


@pytest.fixture(scope="module")
def paper():
    return reproduce_paper()


def test_the_tables_are_reproduced(paper):
    assert [tally.count for tally in paper.tallies] == [87, 125, 126, 99, 25, 24, 20, 20]
    assert paper.passed


def test_information_is_worth_less_than_printed(paper):
    losses = [row["static_loss_percent"] for row in paper.table2.values()]
    assert all(loss.exact < loss.printed for loss in losses)
    row = paper.table2["table2-03"]
    assert (row["static_level"].exact, round(row["static_loss_percent"].exact, 2)) == (7, 2.14)


def test_the_command_shows_three_figures_and_fails_below_a_count(paper, flowline, monkeypatch):
    monkeypatch.setattr(flowline_baselines, "reproduce_paper", lambda on_row: paper)
    shown = flowline("paper")
    assert shown.status == 0
    assert "1.50521 / 1.50321 / 1.56" in shown.out
    worse = replace(paper, tallies=[replace(paper.tallies[0], count=86)])
    monkeypatch.setattr(flowline_baselines, "reproduce_paper", lambda on_row: worse)
    shown = flowline("paper", "--json")
    assert (shown.status, json.loads(shown.out)["passed"]) == (1, False)


def test_value_of_information():
    result = value_of_information()
    assert result.static.gap == pytest.approx(1 - 45.68107719 / 46.44076653)
    assert 0 < result.status.gap < result.static.gap
    assert value_of_information("one-failure").status.gap == 0  # with one failure type, status is everything


def test_slower_repairs_separate_the_levels():
    result = sweep("table1-01", "repair_rate", [0.01, 0.1, 0.8])
    spreads = [
        np.ptp([level for level in each.optimal.levels if level is not None]) for each in result.results
    ]
    assert spreads[0] > spreads[1] > spreads[2]
    assert result.results[1].optimal.value == solve("table1-01").value


def test_sweeping_a_probability_keeps_the_other_ratios():
    line = changed(
        station2__failures__0__probability=0.75,
        station2__failures__1__probability=0.15,
        station2__failures__2__probability=0.1,
    )
    result = sweep("three-failures", "station2.failures[0].probability", [0.75])
    assert result.results[0].optimal.value == pytest.approx(solve(line).value)


@pytest.mark.parametrize(
    ("field", "values", "message"),
    [
        ("proft", [1], "did you mean 'profit'"),
        ("profit", [], "at least one"),
        ("profit", [1, -1], "profit"),
        ("station1", [1], "not a number"),
    ],
)
def test_bad_sweeps_are_refused(field, values, message):
    with pytest.raises(InputError, match=message):
        sweep("three-failures", field, values)


def test_more_phases_need_less_inventory():
    rows = deterministic_limit(max_phases=12)
    assert [row.phases for row in rows] == [1, 2, 4, 8, 12]
    assert rows[1].levels_in_jobs == (3, 2.5, 1, 0)
    assert all(
        a.value < b.value and a.levels_in_jobs[0] > b.levels_in_jobs[0] for a, b in itertools.pairwise(rows)
    )
    with pytest.raises(InputError, match="one machine"):
        deterministic_limit("parallel-two-failures")


def least_inventory_by_linear_program(line, target):
    """Minimise inventory over the long-run frequencies of states and actions."""
    paid = to_mdp(
        line.updated({"profit": 1, "holding_cost": 0, "discount_rate": 0, "max_jobs": line.max_jobs})
    )
    size, (u, _, n, _) = len(paid.R), paid.states.T
    balance = sparse.hstack([(p - sparse.identity(size)).T for p in paid.P])
    rows = sparse.vstack(
        [balance, np.ones((1, 2 * size)), paid.R.T.reshape(1, -1) * line.uniformization_rate]
    )
    return optimize.linprog(np.tile(n + (u > 0), 2), A_eq=rows, b_eq=[*np.zeros(size), 1, target]).fun


@pytest.mark.parametrize(
    "line", [changed(), changed(max_jobs=3), MIXED], ids=["unbounded", "bounded", "mixed"]
)
def test_the_frontier_and_its_policies_agree_with_a_linear_program(line):
    corners = np.array(
        [(each.throughput, each.work_in_progress) for each in efficient_frontier(line).corners]
    )
    assert corners[-1, 0] >= 0.99 * capacity(line)
    assert (np.diff(np.diff(corners[:, 1]) / np.diff(corners[:, 0])) > 0).all()
    for share in (0, 0.2, 0.8, 0.97):
        target = share * capacity(line)
        least, point = least_inventory_by_linear_program(line, target), least_inventory(line, target)
        score = evaluate(point.policy, point.policy.line)
        assert (score.throughput, score.work_in_progress) == pytest.approx(
            (target, least), rel=1e-5, abs=1e-7
        )
        assert np.interp(target, *corners.T) == pytest.approx(least, rel=1e-4, abs=1e-7)
        assert ((score.table > 0) & (score.table < 1)).sum() == (share > 0)


def test_a_long_given_buffer_has_a_frontier_that_reaches_capacity():
    line = changed("one-failure", max_jobs=100)
    assert efficient_frontier(line).corners[-1].throughput == pytest.approx(capacity(line), rel=1e-6)
    assert least_inventory(line, capacity(line)).throughput == pytest.approx(capacity(line), rel=2e-9)


def test_the_buffer_grows_for_a_target_near_capacity():
    point = least_inventory(changed(holding_cost=20), 0.624)
    assert point.throughput == pytest.approx(0.624)
    assert point.work_in_progress > changed(holding_cost=20).max_jobs


@pytest.mark.parametrize("target", [0.625, 3, float("inf")])
def test_an_unreachable_target_names_the_capacity(target):
    with pytest.raises(InputError, match=r"capacity is 0\.625"):
        least_inventory("three-failures", target)
