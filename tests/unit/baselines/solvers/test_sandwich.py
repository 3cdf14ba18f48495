"""A frontier with only some corners, against the whole one."""

import json

import numpy as np
import pytest

from flowline_baselines import efficient_frontier, evaluate
from flowline_cli import question_commands
from flowline_gym import InputError
from support import DISPATCHING, REENTRANT, changed


def points(frontier):
    return np.array([(each.throughput, each.work_in_progress) for each in frontier.corners]).T


@pytest.mark.parametrize("line", [changed(max_jobs=12), "one-failure", REENTRANT, DISPATCHING])
def test_each_corner_is_exact_and_the_stated_bound_holds(line):
    throughputs, least = points(efficient_frontier(line))
    for tolerance in (0.01, 0.2):
        some = efficient_frontier(line, tolerance=tolerance)
        shown, inventories = points(some)
        assert shown[-1] >= some.capacity * 0.99
        within = (throughputs > 0) & (throughputs <= shown[-1])
        excess = np.interp(throughputs[within], shown, inventories) / least[within] - 1
        assert excess.min() >= -1e-4  # the whole frontier leaves out corners that save next to nothing
        assert excess.max() <= some.tolerance + 1e-9 <= tolerance + 1e-9
        for corner in some.corners[1::3]:
            score = evaluate(corner.policy)
            assert (score.throughput, score.work_in_progress) == pytest.approx(
                (corner.throughput, corner.work_in_progress), rel=1e-8
            )
    assert len(shown) < len(throughputs)


@pytest.mark.parametrize("tolerance", [0, 1, -0.1, True, "1%", float("nan")])
def test_a_tolerance_is_a_share(tolerance):
    with pytest.raises(InputError, match="tolerance: must be a share"):
        efficient_frontier(tolerance=tolerance)


def test_the_command_leaves_out_corners_only_on_a_large_line_and_says_so(flowline, monkeypatch):
    whole = json.loads(flowline("frontier", "--json").out)
    assert whole["tolerance"] is None
    monkeypatch.setattr(question_commands, "_LARGE", 100)
    some = json.loads(flowline("frontier", "--json").out)
    assert 0 < some["tolerance"] <= 0.01
    assert len(some["corners"]) < len(whole["corners"])
    assert "proven to be within" in " ".join(flowline("frontier").out.split())
    assert json.loads(flowline("frontier", "--json", "--all-corners").out) == whole
