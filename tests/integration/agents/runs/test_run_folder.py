"""Nothing in a run folder is run unless it is asked for, and a finished run is never lost to an extra."""

import json
import pickle
import shutil
import zipfile

import pytest
from sb3_contrib import ARS
from stable_baselines3 import PPO

from flowline_agents import Agent, compare, load_run, train
from flowline_baselines import evaluate
from flowline_gym import InputError
from support import make


def own_ppo(trial):
    return PPO("MlpPolicy", trial.make_env(), n_steps=64, gamma=trial.line.gamma, seed=0).learn(64)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return compare(
        "one-failure", [Agent("mine", own_ppo, steps=64)], out=tmp_path_factory.mktemp("data")
    ).path


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "out") / "runs/one-failure/mine/seed-0"


def test_no_command_unpickles_by_default(folder, flowline, monkeypatch):
    checked = flowline("explain", folder, "--model", "--json").out
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("it unpickled"))
    monkeypatch.setattr(PPO, "load", lambda *_, **__: pytest.fail("it loaded the model"))
    for path in folder.glob("*.pkl"):
        path.write_bytes(b"not a pickle")
    for command in (["evaluate", folder], ["evaluate", folder.parents[3]], ["report", folder.parents[3]]):
        assert flowline(*command).status == 0
    stored, anew = (
        json.loads(text)["critic"] for text in (flowline("explain", folder, "--json").out, checked)
    )
    assert stored["error"] == pytest.approx(anew["error"])


def test_a_damaged_file_is_the_one_that_is_named(folder, flowline):
    (folder / "setup.pkl").write_bytes((folder / "setup.pkl").read_bytes()[:200])
    shown = flowline("evaluate", folder, "--model")
    assert (shown.status, "setup.pkl" in shown.err, "model.zip" in shown.err) == (2, True, False)


def test_a_model_that_needs_other_versions_is_refused_with_them(folder):
    with zipfile.ZipFile(folder / "model.zip") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    data = json.loads(files["data"])
    data["observation_space"][":serialized:"] = "Y251bXB5CmdvbmUKLg=="  # a pickle that names numpy.gone
    with zipfile.ZipFile(folder / "model.zip", "w") as archive:
        for name, content in (files | {"data": json.dumps(data)}).items():
            archive.writestr(name, content)
    record = json.loads((folder / "run.json").read_bytes())
    record["versions"]["numpy"] = "1.0"
    (folder / "run.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=r"model\.zip.*saved with numpy 1\.0 \(here \d"):
        load_run(folder).load_model()


def test_a_run_is_kept_if_its_model_cannot_be_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(PPO, "save", lambda *_: 1 / 0)
    run = train("one-failure", Agent("mine", own_ppo, steps=64), out=tmp_path)
    assert run.evaluate().gap == run.score["gap"]
    with pytest.raises(InputError, match="could not be saved: division by zero"):
        run.load_model()


def test_an_ars_agent_keeps_its_run(tmp_path):
    def by_ars(trial):
        return ARS("LinearPolicy", trial.make_env(max_episode_steps=100), n_delta=2, seed=0).learn(400)

    run = train("one-failure", Agent("ars", by_ars, steps=400), out=tmp_path)
    assert evaluate(run.load_model(), make("one-failure")).gap == run.score["gap"]


def test_a_loaded_model_is_scored_as_its_run_was(tmp_path):
    run = train("three-failures-target", "lagrangian-ppo", steps=10_000, out=tmp_path)
    model = run.load_model()
    assert evaluate(model).value == run.score["value"] != evaluate(model, deterministic=True).value
