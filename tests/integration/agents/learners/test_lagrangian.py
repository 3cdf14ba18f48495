"""PPO under the Lagrangian wrapper."""

import pytest
from stable_baselines3 import PPO

from flowline_agents import compare, train
from flowline_agents.learners.overrides import recipe
from flowline_baselines import evaluate, solve
from flowline_baselines.solvers import solution
from support import changed, train_recipe

LINE = changed("one-failure", max_jobs=8).with_target(0.5)


def test_it_learns_to_come_near_the_target_without_solving_anything(monkeypatch):
    """Never to release and always to release both have gaps of over 100%."""
    settings = recipe("lagrangian-ppo", steps=150_000)
    with monkeypatch.context() as patched:
        patched.setattr(solution.Solution, "__init__", lambda *_, **__: pytest.fail("it solved the line"))
        model = train_recipe(settings, LINE)
    score = evaluate(model, deterministic=False)
    assert type(model) is PPO
    assert score.throughput == pytest.approx(0.5, rel=0.1)
    assert score.gap < 0.6 < 1 < min(evaluate(solve(LINE).policy.table * 0 + act, LINE).gap for act in (0, 1))


@pytest.mark.pictures
def test_a_run_is_scored_as_it_samples_and_reloads_to_the_same_score(tmp_path, flowline):
    (run,) = compare("three-failures-target", ["lagrangian-ppo"], steps=20_000, out=tmp_path).runs
    again = run.evaluate()
    assert ((again.table > 0) & (again.table < 1)).all()
    assert again.value == pytest.approx(run.score["value"]) == pytest.approx(run.curve()[-1][1])
    assert (tmp_path / "three-failures-target-frontier.png").stat().st_size > 5000
    explained = flowline("explain", run.path)
    assert (explained.status, explained.err) == (0, "")


def test_it_trains_with_dispatching(tmp_path):
    run = train("two-layers-dispatch-target", "lagrangian-ppo", steps=10_000, out=tmp_path)
    assert run.evaluate().table.shape[1] == len(run.line.actions)
