"""The optimum with dispatching, and its rules."""

import json

import pytest

from flowline_baselines.rules.orders import with_best_conwip
from flowline_baselines.solvers.methods import optimum
from flowline_gym import load_line
from support import DATA, changed

REFERENCE = json.loads((DATA / "routes/dispatch.json").read_text())


@pytest.mark.parametrize("name", ["three-stations", "two-layers", "mini-fab"])
def test_the_reference_values(name):
    line, reference = changed(name, dispatch=True), REFERENCE[name]
    assert name == "three-stations" or line == load_line(f"{name}-dispatch")
    solution = optimum(line)
    assert solution.Q.shape == (reference["states"], reference["actions"])
    assert solution.value == pytest.approx(reference["value"], rel=1e-9)
    assert solution.error_bound < 1e-10 * solution.value
    for key, rule in {
        "last_first_conwip": "last step first",
        "first_first_conwip": "first step first",
    }.items():
        if key in reference:
            found = with_best_conwip(solution)[rule]
            assert {"level": found.level, "value": found.value} == pytest.approx(reference[key], rel=1e-9)
