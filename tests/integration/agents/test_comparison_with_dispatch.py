"""Training, comparing, explaining and recording on a line with `dispatch`."""

import json

import pytest

from flowline_agents import compare, load_run, reference
from flowline_baselines import evaluate, solve, to_mdp
from flowline_gym.lines.catalog import to_toml
from support import DISPATCHING, changed


def test_a_comparison_is_stored_reported_and_explained(dispatch_file, tmp_path, flowline):
    agents = ["sb3-maskable-ppo", "sb3-dqn", reference.agent]
    results = compare(dispatch_file, agents, seeds=[0], steps=8192, out=tmp_path / "out")
    assert not results.failures
    assert results.scores("reference")[0, 0] > 0
    assert "simple rule (" in results.summary()
    assert "last step first, optimal release" in results.summary()
    for run in map(load_run, (each.path for each in results.runs)):
        assert run.table().shape == to_mdp(DISPATCHING).R.shape
        assert run.steps_taken <= 8192
        assert (
            run.evaluate().value
            == pytest.approx(run.score["value"])
            == evaluate(run.table(), dispatch_file).value
        )
    masked = results.runs[0]
    assert type(masked.load_model()).__module__.startswith("sb3_contrib")
    assert masked.track == "plain"
    said = json.loads(flowline("explain", masked.path, "--json", "--picture", tmp_path / "losses.png").out)
    assert list(said["shares"]) == ["release", "order at oven", "order at press"]
    assert said["critic"]["error"] > 0
    assert sum(said["shares"].values()) == pytest.approx(1)
    assert "from order at press" in flowline("explain", masked.path, "--no-model").out


def test_solve_says_what_dispatching_is_worth(dispatch_file, tmp_path, flowline):
    assert "Dispatching is worth nothing here" in flowline("solve", dispatch_file).out
    dispatch_file.write_text(to_toml(line := changed("two-layers-dispatch", max_jobs=5)))
    worth = 1 - solve(changed(line, dispatch=False)).value / solve(line).value
    said = flowline("solve", dispatch_file, "--picture", tmp_path / "order.png")
    assert f"Dispatching is worth {100 * worth:.2g}% of the optimum" in said.out
    assert (tmp_path / "order.png").exists()
    document = json.loads(flowline("solve", dispatch_file, "--json").out)
    assert document["rules"][0]["gap"] == pytest.approx(worth)
    assert len(document["actions"]) == 8
