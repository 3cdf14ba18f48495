"""Lines in a plant's own units, where 1 − γ is 1e-9 and the profit is 1e7 steps' holding cost."""

import numpy as np
import pytest

from flowline_baselines import (
    evaluate,
    fit_buffer,
)
from flowline_gym.chain import build_chain
from support.plants import OPTIMA, PLANT


@pytest.mark.parametrize("name", OPTIMA)
def test_reference_plants(name):
    reference, notes = OPTIMA[name], []
    line = fit_buffer(PLANT / f"{name}.toml", notes.append)
    solution = evaluate(np.zeros(build_chain(line).size), line).solution
    assert solution.value == pytest.approx(reference["value"], rel=1e-10)
    assert solution.error_bound < 1e-9 * solution.value
    assert (
        solution.thresholds[0] == reference.get("all_up_level") or solution.thresholds == reference["levels"]
    )
    assert solution.highest_level == reference.get("highest_level", solution.highest_level)
    assert line.max_jobs >= 2 * solution.thresholds[0]
    why = {"stamping": "", "litho-etch": "almost never occur"}.get(name, "does not bind")
    assert [why in note and f"{line.max_jobs:,}" in note for note in notes] == [True] * bool(why)
