import csv
import json
import shutil

import numpy as np
import pytest

from flowline_agents import Agent, TrainingError, load_run, report, train
from flowline_agents.learning import trial as trial_module
from flowline_agents.learning.trial import Trial
from flowline_agents.runs.agent import resolve_agents, settings_of
from flowline_baselines import Score, best_static, evaluate, policy_table
from flowline_gym import InputError, load_line
from support import DATA, make, python

SHORT = {"ppo": 600_000, "dqn": 1_000_000, "q-learning": 6_000_000}


@pytest.mark.parametrize("name", SHORT)
def test_a_short_run_beats_the_best_static_policy_and_reloads(name, tmp_path):
    run = train(agent=name, out=tmp_path / "run", seed=0, steps=SHORT[name])
    assert run.score["value"] > best_static().value
    assert run.curve()[0, 2] > run.curve()[-1, 2] == run.score["gap"]
    with (run.path / "policy.csv").open() as file:
        assert next(csv.reader(file)) == ["u", "v", "n", "j", "release"]

    code = "import json, sys, flowline_agents as a; s = a.load_run(sys.argv[1]).evaluate(); "
    gap, table = json.loads(python(code + "print(json.dumps([s.gap, s.table.tolist()]))", run.path))
    assert (gap, table) == (run.score["gap"], run.table().tolist())


@pytest.mark.parametrize("name", ["ppo", "dqn", "q-learning"])
def test_the_exact_score_does_not_steer_training(name, monkeypatch):
    (agent,) = resolve_agents([name], None, 20_000, None)

    def trained():
        policy = agent.train(Trial(load_line(), 0, settings_of(agent), lambda share: None))
        if name == "q-learning":
            return policy_table(policy, make(observation="index"))
        return policy.policy.parameters_to_vector()

    honest = trained()
    monkeypatch.setattr(
        trial_module, "evaluate", lambda *_: Score(-1e9, "exact", evaluate(np.ones(360)).solution)
    )
    assert np.array_equal(honest, trained())


def test_hidden_information_stays_hidden(tmp_path):
    run = train(agent="dqn", out=tmp_path, steps=20_000, information="status")
    by_condition = run.evaluate().table.reshape(-1, 4)
    assert (by_condition[:, 1:] == by_condition[:, 1:2]).all()
    assert run.load_model().observation_space == make(information="status").observation_space


def test_an_existing_run_is_never_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for out, message in ((tmp_path, "not empty"), (tmp_path / "notes.txt" / "run", "is a file")):
        with pytest.raises(InputError, match=message):
            train(agent="q-learning", out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failed_run_raises_and_leaves_nothing(tmp_path):
    with pytest.raises(TrainingError, match="ZeroDivisionError"):
        train(agent=Agent("broken", lambda trial: 1 / 0), out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"ppo": {"lerning_rate": 1}}, "did you mean 'learning_rate'"),
        ({"ppo": {"learning_rate": -1}}, "learning_rate: must be greater than 0"),
        ({"ppo": {"dueling": True}}, "no effect on ppo"),
        ({"ppo": {"sb3": {"n_epoch": 1}}}, "did you mean 'n_epochs'"),
        ({"ppo": {"sb3": {"gamma": 1}}}, "recipe's own fields"),
        ({"ppo": {"sb3": {"ent_coef": 0}}}, "recipe's own fields"),
        ({"pop": {"steps": 1}}, "base"),
        ({"steps": 1}, "table of settings"),
        ({"dqn": {"steps": 1}}, "not being trained"),
    ],
)
def test_bad_overrides_are_refused_before_training(overrides, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(out=tmp_path, overrides=overrides)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("toml", '[mine]\nbase = "ppo"\nlearning_rate = 1e-3\neven_sampling = false\nsb3 = { n_epochs = 3 }'),
        ("yaml", "mine:\n  base: ppo\n  learning-rate: 1e-3\n  even_sampling: false\n  sb3: {n_epochs: 3}"),
    ],
)
def test_overrides_from_a_file_reach_the_model(suffix, text, tmp_path):
    (tmp_path / f"r.{suffix}").write_text(text)
    run = train(agent="mine", out=tmp_path / "run", steps=1, overrides=tmp_path / f"r.{suffix}")
    model = run.load_model()
    assert (model.n_epochs, model.n_steps, model.lr_schedule(1), run.settings["even_sampling"]) == (
        3,
        8,
        1e-3,
        False,
    )


@pytest.fixture
def stored(tmp_path):
    """A comparison as format version 1 wrote it. Every release must open it."""
    return shutil.copytree(DATA / "format-1", tmp_path / "stored")


def test_a_stored_comparison_opens_whole(stored):
    results = report(stored)
    assert [run.agent for run in results.runs] == ["ppo", "dqn"]
    for run in results.runs:
        assert run.line == load_line("one-failure")
        assert run.evaluate().value == pytest.approx(run.score["value"], rel=1e-9)
        assert run.curve()[-1, 1] == run.score["value"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.json", '{"format_version": 2}', "newer"),
        ("run.json", "{", "damaged"),
        ("run.json", '{"format_version": 1}', "damaged"),
        ("policy.csv", "u,v,n,j,release\n0,0,0,0,1\n", "damaged"),
        ("model.zip", "x", "damaged"),
    ],
)
def test_damaged_and_newer_runs_are_refused(stored, name, content, message):
    folder = stored / "runs/one-failure/ppo/seed-0"
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_run(folder).evaluate(load_model=name == "model.zip")
