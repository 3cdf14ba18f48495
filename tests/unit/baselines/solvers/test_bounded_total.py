"""Bounds on a total, and a curve's digits, forced onto small lines and set against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowline_baselines import Score, solve
from flowline_baselines.scoring import score as score_module
from flowline_baselines.solvers import bounded_total, equations
from flowline_baselines.solvers.bounded_total import BoundedTotal
from flowline_gym import load_line
from support import REENTRANT, dense
from support.by_hand import routes


@pytest.fixture(autouse=True, scope="module")
def every_line_is_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(equations, "_FEW_STATES", 0)
        patch.setattr(bounded_total, "FEW_STATES", 0)
        patch.setattr(score_module, "FEW_STATES", 0)
        yield


def random_table(solution, seed, greedy):
    count = len(solution.line.actions)
    table = np.random.default_rng(seed).dirichlet(np.ones(count), solution.chain.size)
    return np.eye(count)[table.argmax(axis=1)] if greedy else table


def total_of(solution, table):
    chain = solution.chain
    return BoundedTotal(chain, chain.choices.table(table), chain.by_action(chain.rewards))


@given(routes(4), st.integers(0, 99), st.booleans())
def test_every_pair_of_bounds_holds_the_value(fields, seed, greedy):
    solution = solve(load_line(fields))
    table = random_table(solution, seed, greedy)
    total, value = total_of(solution, table), dense(solution.line, table)[1]
    rounding = 1e-8 * abs(value) + 1e-9
    while not total.is_exact:
        total.narrow()
        assert total.low - rounding <= value <= total.high + rounding
    assert total.low == total.high


def test_the_first_bounds_are_finite_and_not_yet_exact():
    solution = solve(REENTRANT)
    total = total_of(solution, random_table(solution, 0, greedy=False))
    total.narrow()
    assert not total.is_exact
    assert 1e-9 < total.high - total.low < np.inf


@given(routes(4), st.integers(0, 99), st.booleans())
def test_a_curves_gap_is_the_true_one_to_its_three_digits(fields, seed, greedy):
    solution = solve(load_line(fields))
    table = random_table(solution, seed, greedy)
    point, value = Score.for_a_curve(solution, table, "full", None), dense(solution.line, table)[1]
    regret = solution.value - value
    if regret > 1e-6:
        assert point.gap == pytest.approx(float(f"{regret / (abs(solution.value) or 1):.3g}"), rel=1e-12)
    assert value - 0.01 * regret - 1e-8 <= point.value <= value + 1e-8


def test_the_last_point_stands_only_for_the_same_table():
    solution = solve(REENTRANT)
    first, second = (random_table(solution, seed, greedy=False) for seed in (0, 1))
    point = Score.for_a_curve(solution, first, "full", None)
    assert Score.for_a_curve(solution, first.copy(), "full", point) is point
    moved = Score.for_a_curve(solution, second, "full", point)
    assert moved.gap == pytest.approx(Score.exact(solution, second).gap, rel=0.005)
    assert moved.gap != point.gap
