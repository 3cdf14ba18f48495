"""What was stored or imported under an earlier release still works."""

import pickle

import numpy as np
import pytest

from flowline_baselines import ThresholdPolicy, evaluate
from flowline_gym import load_line
from support import DATA, make


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")
def test_released_pickles_open():
    stored = pickle.loads((DATA / "release-1.pickle").read_bytes())
    line = stored["line"]
    assert line == load_line("one-failure")
    assert evaluate(stored["table"], line).gap == 0
    assert evaluate(stored["thresholds"], line).value == evaluate(ThresholdPolicy(line, [3, 1]), line).value
    assert stored["thresholds"].predict(np.array([[0, 0, 2, 0], [0, 0, 2, 1]]))[0].tolist() == [1, 0]
    seen, _ = make(line, information="status").reset()
    assert stored["bound"].predict(seen)[0].tolist() == [1.0]
