"""The comparisons that each release stored open whole, and resume."""

import json
import shutil

import numpy as np
import pytest
from flowline_agents.runs.stored_settings import from_stored

from flowline_agents import compare, load_run, report
from flowline_agents.runs.agent import resolve_agents
from flowline_gym import InputError, InputWarning, load_line
from support import DATA


@pytest.fixture
def stored(tmp_path):
    """A comparison as format version 1 wrote it. Every release must open it."""
    return shutil.copytree(DATA / "format-1", tmp_path / "stored")


def test_a_stored_comparison_opens_whole(stored):
    results = report(stored)
    assert [run.agent for run in results.runs] == ["ppo", "dqn"]
    for run in results.runs:
        assert run.line == load_line("one-failure")
        score = run.evaluate(load_model=np.__version__ >= "2")  # NumPy 1 cannot read NumPy 2's pickles
        assert score.value == pytest.approx(run.score["value"], rel=1e-9)
        assert run.curve()[-1, 1] == run.score["value"]
    (row,) = results.lines[0]["agents"][1]["runs"]
    assert (row["track"], row["cost_gap"]) == ("simulator", score.cost_gap)


def test_a_stored_comparison_resumes(stored):
    started = []
    compare("one-failure", out=stored, steps=60_000, on_progress=lambda *heard: started.append(heard))
    assert started == []


def test_a_comparison_of_the_second_release_opens_and_resumes(tmp_path):
    stored = shutil.copytree(DATA / "release-2", tmp_path / "stored")
    agents = [f"{DATA / 'release_2_agents.py'}:{name}" for name in ("an_object", "with_memory")]
    started = []
    with pytest.warns(InputWarning, match="only the source can be compared|keeps the settings"):
        results = compare(
            "one-failure",
            [*agents, "plain-dqn", "plain-ppo"],
            out=stored,
            steps=40_000,
            on_progress=lambda *heard: started.append(heard),
        )
    assert (started, len(results.runs)) == ([], 4)
    assert "40,000?" in results.summary()
    for run in results.runs:
        if run.score["method"] == "exact":
            score = run.evaluate(load_model=np.__version__ >= "2")
            assert score.value == pytest.approx(run.score["value"], abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*(another release|keeps the settings)")
def test_a_comparison_of_the_third_release_opens_and_resumes(tmp_path):
    stored, started = shutil.copytree(DATA / "release-3", tmp_path / "stored"), []
    recipes = ["plain-ppo", "plain-dqn", "ppo", "dqn", "stock-ppo", "q-learning", "sampled-ppo", "memory-ppo"]
    results = compare(
        "one-failure",
        [*recipes, f"{DATA / 'release_3_agents.py'}:normalised"],
        out=stored,
        steps=8000,
        overrides=DATA / "release_3_overrides.toml",
        on_progress=lambda *heard: started.append(heard),
    )
    assert (started, len(results.runs)) == ([], 9)
    for run in results.runs if np.__version__ >= "2" else ():
        low, high = run.score.get("interval") or [run.score["value"]] * 2
        assert low - 1e-9 <= run.evaluate().value <= high + 1e-9


def test_a_stored_comparison_goes_on_with_the_settings_that_it_began_with(tmp_path):
    stored = shutil.copytree(DATA / "release-2", tmp_path / "stored")
    with pytest.warns(InputWarning, match="keeps the settings"):
        results = compare("one-failure", "plain-dqn", out=stored, steps=40_000, seeds=[1])
    old, new = (from_stored(run.settings) for run in results.runs if run.agent == "plain-dqn")
    assert old == new != resolve_agents(["plain-dqn"], None, 40_000, None)[0].train.recipe
    for change in (
        {"steps": 50_000},
        {"steps": 40_000, "overrides": {"plain-dqn": {"learning_rate": 0.1}}},
        {},
    ):
        with pytest.raises(InputError, match="other settings"):
            compare("one-failure", "plain-dqn", out=stored, seeds=[2], **change)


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


@pytest.mark.filterwarnings("ignore::flowline_gym.InputWarning")
def test_a_comparison_of_the_fourth_release_opens_and_resumes(tmp_path):
    stored, started = shutil.copytree(DATA / "release-4", tmp_path / "stored"), []
    before = json.loads((stored / "results.json").read_text(encoding="utf-8"))
    results = compare(
        "one-failure",
        [agent["name"] for agent in before["lines"][0]["agents"]],
        out=stored,
        steps=8000,
        overrides=DATA / "release_4_overrides.toml",
        on_progress=lambda *heard: started.append(heard),
    )
    assert (started, len(results.runs)) == ([], 11)
    for run in results.runs if np.__version__ >= "2" else ():
        low, high = run.score.get("interval") or [run.score["value"]] * 2
        assert low - 1e-9 <= run.evaluate().value <= high + 1e-9
    gammas = {run.agent: run.gamma for run in results.runs}
    assert (gammas["short-sighted"], gammas["masked"]) == (0.9, 0.95)
    assert field_paths(before) <= field_paths(
        json.loads((stored / "results.json").read_text(encoding="utf-8"))
    )


def test_a_users_agent_that_names_a_class_which_we_moved_resumes_unless_its_source_changed(tmp_path):
    stored, file = shutil.copytree(DATA / "release-4", tmp_path / "stored"), tmp_path / "release_4_agents.py"
    source, line = (DATA / file.name).read_text(encoding="utf-8"), tmp_path / "small-dispatch.json"
    line.write_text(json.dumps(load_run(stored / "runs/small-dispatch/masked/seed-0").line.to_dict()))
    file.write_text(source, encoding="utf-8")
    with pytest.warns(InputWarning, match="FlowlineVecEnv cannot be compared|only the source"):
        assert len(compare(line, f"{file}:masked", out=stored, steps=8000).runs) == 11
    file.write_text(source.replace("0.95", "0.9"), encoding="utf-8")
    with pytest.raises(InputError, match="changed"):
        compare(line, f"{file}:masked", out=stored, steps=8000)


def field_paths(document, path=()):
    """Every field of a JSON document, with the entries of a list taken as one."""
    if isinstance(document, dict):
        return {path}.union(*(field_paths(value, (*path, key)) for key, value in document.items()))
    entries = document if isinstance(document, list | tuple) else ()
    return {path}.union(*(field_paths(entry, path) for entry in entries))
