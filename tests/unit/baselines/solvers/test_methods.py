"""A solution that is handed to another process."""

import pickle

import numpy as np
import pytest

from flowline_baselines import solve
from flowline_baselines.solvers import methods
from flowline_baselines.solvers.methods import PackedOptimum, optimum
from support import DISPATCHING, changed


@pytest.mark.parametrize(
    "line", ["three-failures", "three-failures-average", "three-failures-target", DISPATCHING]
)
def test_a_packed_optimum_is_the_same_solution(line):
    solution = solve(line)
    again = pickle.loads(pickle.dumps(PackedOptimum.of(solution))).unpacked()
    for name in ("value", "error_bound", "price", "thresholds"):
        assert getattr(again, name) == getattr(solution, name)
    np.testing.assert_array_equal(again.policy.table, solution.policy.table)
    np.testing.assert_allclose(again.losses, solution.losses, atol=1e-12)


def test_a_line_that_was_handed_over_is_not_solved_again(monkeypatch):
    solution = solve(changed(profit=10.125))
    PackedOptimum.of(solution).hand_over()
    monkeypatch.setattr(methods, "policy_iteration", lambda *_, **__: pytest.fail("it solved the line"))
    assert optimum(solution.line).value == solution.value
