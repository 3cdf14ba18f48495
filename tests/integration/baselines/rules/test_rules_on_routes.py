"""Lines with a route: their optima, and the rules that a plant would use."""

import itertools
import json

import pytest

from flowline_baselines import (
    ThresholdPolicy,
    best_static,
    evaluate,
    solve,
)
from flowline_baselines.solvers.methods import METHODS
from support import DATA
from support.routes import line_called

OPTIMA = json.loads((DATA / "routes/optima.json").read_text())


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *itertools.product(["three-failures-as-route", "three-stations"], METHODS),
        ("two-layers", "value_iteration"),
    ],
)
def test_every_method_finds_the_reference_optimum(name, method):
    assert solve(line_called(name), method).value == pytest.approx(OPTIMA[name]["value"], abs=1e-6)


@pytest.mark.parametrize("name", OPTIMA)
def test_reference_routes(name):
    line, reference = line_called(name), OPTIMA[name]
    level = best_static(line).level if name != "small-fab" else reference["conwip_level"]
    score = evaluate(ThresholdPolicy(line, level))
    found = [len(score.table), line.uniformization_rate, score.solution.value, level, score.value]
    assert found == pytest.approx(list(reference.values()), rel=1e-9)
