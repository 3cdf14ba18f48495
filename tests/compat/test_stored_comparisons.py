"""The comparisons that each release stored open whole, and resume."""

import json
import shutil
import warnings

import numpy as np
import pytest
from stable_baselines3 import PPO

from flowline_agents import compare, load_run, report, verify
from flowline_agents.learners.overrides import recipe
from flowline_agents.learners.registry import RECIPES, from_stored
from flowline_baselines import evaluate
from flowline_gym import InputError, InputWarning
from support import DATA, make

RUNS = {"format-1": 2, "release-2": 4, "release-3": 9, "release-4": 11, "release-5": 5, "release-6": 2}
pytestmark = pytest.mark.filterwarnings("ignore:out. moved the earlier report")
needs_numpy_2 = pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")


def copy_of(name, folder):
    return shutil.copytree(DATA / name, folder / "stored")


def field_paths(document, path=()):
    """Every field of a JSON document, with the entries of a list taken as one."""
    if isinstance(document, dict):
        return {path}.union(*(field_paths(value, (*path, key)) for key, value in document.items()))
    entries = document if isinstance(document, list | tuple) else ()
    return {path}.union(*(field_paths(entry, path) for entry in entries))


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_comparison_is_reported_and_scores_the_same(name, tmp_path):
    stored = copy_of(name, tmp_path)
    results = report(stored, export=tmp_path / "paper")
    assert [difference for _, difference in verify(stored)] == [None] * RUNS[name]
    gaps = [run["gap"] for line in results.lines for agent in line["agents"] for run in agent["runs"]]
    assert sorted(gaps) == sorted(run.score["gap"] for run in results.runs)
    for run in results.runs:
        assert run.curve()[-1, 1] == run.score["value"]
        assert run.shown_name in results.summary()


@needs_numpy_2
@pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in DATA.rglob("model.zip")),
    ids=lambda path: "-".join(path.parts[-5:]),
)
def test_a_stored_run_gives_back_its_model(folder):
    run = load_run(folder)
    low, high = run.score.get("interval") or [run.score["value"]] * 2
    assert low - 1e-9 <= run.evaluate(load_model=True).value <= high + 1e-9
    if not run.has_memory and run.settings.get("learner") in ("library", "lagrangian"):
        assert evaluate(run.load_model()).value == pytest.approx(run.score["value"], abs=1e-9)


@needs_numpy_2
def test_a_model_that_a_user_saved_scores_the_same():
    model = PPO.load(DATA / "release-5-model.zip")
    assert evaluate(model, make("three-failures-average")).value == pytest.approx(2.781582105936381, abs=1e-9)


@pytest.mark.parametrize("name", ["release-4", "release-5", "release-6"])
def test_results_json_keeps_its_fields(name, tmp_path):
    stored = copy_of(name, tmp_path)
    before = field_paths(json.loads((stored / "results.json").read_bytes()))
    report(stored)
    assert before - field_paths(json.loads((stored / "results.json").read_bytes())) == set()


def test_old_runs_called_ppo_and_dqn_say_what_they_are_and_take_no_runs_of_todays(tmp_path):
    stored = copy_of("format-1", tmp_path)
    results = report(stored)
    assert [(run.agent, run.shown_name, run.track) for run in results.runs] == [
        ("ppo", "simulator-ppo", "simulator"),
        ("dqn", "simulator-dqn", "simulator"),
    ]
    later = compare("one-failure", ["ppo"], out=stored, steps=2000)
    assert [each["title"] for each in later.overall] == ["simulator-ppo", "simulator-dqn", "sb3-ppo"]


def test_a_users_agents_resume_on_the_users_word(tmp_path):
    stored, started = copy_of("release-2", tmp_path), []
    agents = [f"{DATA / 'release_2_agents.py'}:{name}" for name in ("an_object", "with_memory")]
    with pytest.raises(InputError, match="--resume"):
        compare("one-failure", agents, out=stored, steps=40_000)
    results = compare(
        "one-failure",
        agents,
        out=stored,
        steps=40_000,
        resume=True,
        on_progress=lambda *heard: started.append(heard),
    )
    assert (started, len(results.runs), "40,000?" in results.summary()) == ([], 4, True)


def test_a_users_agent_whose_source_changed_does_not_resume(tmp_path):
    stored, file = copy_of("release-4", tmp_path), tmp_path / "release_4_agents.py"
    source, line = (DATA / file.name).read_text(encoding="utf-8"), tmp_path / "small-dispatch.json"
    line.write_text(json.dumps(load_run(stored / "runs/small-dispatch/masked/seed-0").line.to_dict()))
    file.write_text(source, encoding="utf-8")
    assert len(compare(line, f"{file}:masked", out=stored, steps=8000, resume=True).runs) == 11
    file.write_text(source.replace("0.95", "0.9"), encoding="utf-8")
    with pytest.raises(InputError, match="changed"):
        compare(line, f"{file}:masked", out=stored, steps=8000, resume=True)


def test_no_seed_can_be_added_to_the_runs_of_a_deleted_learner(tmp_path):
    with pytest.raises(InputError, match=r"plain-dqn .* has been removed.*use model-dqn"):
        compare("one-failure", "plain-dqn", out=copy_of("release-2", tmp_path), steps=40_000, seeds=[1])


def test_a_stored_recipe_goes_on_with_the_settings_that_it_began_with(tmp_path, monkeypatch):
    monkeypatch.setitem(RECIPES, "sb3-ppo", recipe("sb3-ppo", checkpoints=3))
    stored = copy_of("release-4", tmp_path)
    with pytest.warns(InputWarning, match="keeps the settings"):
        results = compare("one-failure", "sb3-ppo", out=stored, steps=8000, seeds=[1])
    old, new = (from_stored(run.settings) for run in results.runs if run.agent == "sb3-ppo")
    assert old == new != recipe("sb3-ppo", steps=8000)
    for change in ({"steps": 9000}, {"steps": 8000, "overrides": {"sb3-ppo": {"learning_rate": 0.1}}}):
        with pytest.raises(InputError, match="other settings"):
            compare("one-failure", "sb3-ppo", out=stored, seeds=[2], **change)


def test_seeds_whose_episodes_restarted_are_not_pooled_with_todays(tmp_path):
    stored = copy_of("release-4", tmp_path)
    record = stored / "runs/one-failure/sb3-dqn/seed-0/run.json"
    document = json.loads(record.read_bytes())
    document |= {"line_name": "average", "line": document["line"] | {"discount_rate": 0}}
    record.write_text(json.dumps(document))
    (tmp_path / "average.json").write_text(json.dumps(document["line"]))
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match="cannot be pooled"):
        compare(tmp_path / "average.json", "sb3-dqn", out=stored, steps=8000, seeds=[1])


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
def test_damaged_and_newer_runs_are_refused(name, content, message, tmp_path):
    folder = copy_of("format-1", tmp_path) / "runs/one-failure/ppo/seed-0"
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_run(folder).evaluate(load_model=name == "model.zip")
