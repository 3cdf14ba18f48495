"""A sensitivity study: a list of agents, their settings as columns, and which of them form a curve."""

import csv

import pytest

from flowline_agents import compare, report, train
from flowline_agents.results.records import AgentResult
from flowline_agents.results.settings import studies
from flowline_baselines import ThresholdPolicy, evaluate
from flowline_gym import InputError

STUDY = """
from functools import partial
from flowline_agents import Agent
from flowline_baselines import ThresholdPolicy

def fixed(trial, level):
    return ThresholdPolicy(trial.line, level)

agents = [
    Agent(f"level {level}", partial(fixed, level=level), settings={"level": level, "net": {"gap": "=x"}})
    for level in (4, 1, 2)
]
mixed = [*agents, "sb3-ppo"]
"""


def runs_in(path):
    with path.open(encoding="utf-8-sig") as file:
        return {row["policy"]: row for row in csv.DictReader(file)}


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", [])  # loading a file sets this, and the path
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "study.py").write_text(STUDY)
    return tmp_path / "study.py"


def test_each_agent_of_a_list_trains_as_itself_and_has_its_settings_exported(study, tmp_path):
    compare("one-failure", [f"{study}:agents"], out=tmp_path / "runs")
    report(tmp_path / "runs", export=tmp_path / "paper")
    rows = runs_in(tmp_path / "paper/runs.csv")
    for level in (4, 1, 2):
        row = rows[f"level {level}"]
        assert (row["settings.level"], row["settings.net.gap"]) == (str(level), "'=x")
        assert float(row["gap"]) == pytest.approx(evaluate(ThresholdPolicy("one-failure", level)).gap)
    assert rows["optimal"]["settings.level"] == ""
    assert (tmp_path / "paper/sensitivity.pdf").exists()
    assert "<h2>Sensitivity</h2>" in (tmp_path / "runs/report.html").read_text(encoding="utf-8")


def test_a_list_must_hold_only_agents_and_is_not_for_one_run(study, tmp_path):
    with pytest.raises(InputError, match="no Agent or list of them called 'mixed'"):
        compare("one-failure", [f"{study}:mixed"], out=tmp_path / "runs")
    with pytest.raises(InputError, match="list of 3 agents; use compare"):
        train("one-failure", f"{study}:agents", out=tmp_path / "run")


def test_an_overridden_field_is_a_column_for_every_recipe(tmp_path):
    overrides = {"eager": {"base": "q-learning", "checkpoints": 3}}
    results = compare("one-failure", ["q-learning", "eager"], out=tmp_path, steps=500, overrides=overrides)
    rows, usual = runs_in(tmp_path / "results.csv"), results.runs[0].settings["checkpoints"]
    assert [rows[name]["settings.checkpoints"] for name in ("q-learning", "eager")] == [str(usual), "3"]
    assert list(studies(results.records.lines[0].agents)) == ["checkpoints"]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ([{"a": 2, "b": 1}, {"a": 1, "b": 1}], {"a": [[1, 0]]}),
        ([{"a": 1, "b": 1}, {"a": 2, "b": 2}], {}),
        ([{"a": 1}, {"a": 2}, {"a": 2}], {}),
        ([{"a": True}, {"a": False}, {"a": "x"}], {}),
        ([{"a": a, "b": b} for b in "xy" for a in (1, 2)], {"a": [[0, 1], [2, 3]]}),
    ],
)
def test_only_agents_that_differ_in_one_number_form_a_curve(settings, expected):
    agents = [
        AgentResult.model_construct(name=number, information="full", settings=each)
        for number, each in enumerate(settings)
    ]
    found = {
        name: [[agent.name for agent in group] for group in groups]
        for name, groups in studies(agents).items()
    }
    assert found == expected
