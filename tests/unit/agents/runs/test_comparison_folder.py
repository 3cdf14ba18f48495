"""Copied and lost runs, and records that their tables do not bear out."""

import json
import shutil

import pytest

from flowline_agents import Agent, compare, report, verify
from flowline_agents.execution import resuming
from flowline_baselines import ThresholdPolicy
from flowline_gym import InputError, InputWarning
from support import DATA

AGENT = Agent("mine", lambda trial: ThresholdPolicy(trial.line, 3 + trial.seed))


@pytest.fixture
def folder(tmp_path):
    compare("three-failures", [AGENT], out=tmp_path, seeds=[0, 1])
    return tmp_path


@pytest.mark.parametrize(("original", "copy"), [("mine", "mine.bak"), ("mine/seed-0", "mine/seed-0 copy")])
def test_a_copy_of_a_run_is_refused_by_name(folder, original, copy):
    on_line = folder / "runs/three-failures"
    shutil.copytree(on_line / original, on_line / copy)
    for command in (report, verify, lambda out: compare("three-failures", [AGENT], out=out, resume=True)):
        with pytest.raises(InputError, match=f"{copy}.* both hold the run of three-failures, mine, seed 0"):
            command(folder)


def test_a_lost_run_is_a_difference_until_it_is_trained_again(folder, flowline):
    shutil.rmtree(folder / "runs/three-failures/mine/seed-1")
    with pytest.warns(InputWarning, match="lacks runs that are gone .three-failures, mine, seed 1"):
        report(folder)
    shown = flowline("evaluate", folder)
    assert (shown.status, "three-failures, mine, seed 1: it is gone" in shown.out) == (1, True)
    compare("three-failures", [AGENT], out=folder, seeds=[0, 1], resume=True)
    assert [found for _, found in verify(folder)] == [None, None]


def test_an_older_comparison_lists_its_runs_in_its_report(tmp_path):
    folder = shutil.copytree(DATA / "release-6", tmp_path / "old")
    shutil.rmtree(folder / "runs")
    assert [found[:10] for _, found in verify(folder)] == ["it is gone"] * 2


@pytest.mark.parametrize(
    "edit",
    [
        {"levels": [6, 5, 2, 0]},
        *({name: 0.001} for name in ("gap", "value", "cost_gap", "attainable_gap", "pausing_gap")),
        *({name: 9.0} for name in ("throughput", "work_in_progress", "cycle_time", "worst_regret")),
        {"information_captured": 0.999},
    ],
    ids=lambda edit: next(iter(edit)),
)
def test_every_figure_of_a_record_is_checked(folder, edit):
    path = folder / "runs/three-failures/mine/seed-0/run.json"
    record = json.loads(path.read_bytes())
    path.write_text(json.dumps(record | {"score": record["score"] | edit}))
    (_, first), (_, second) = verify(folder)
    assert first.startswith(f"its {next(iter(edit)).replace('_', ' ')} is now")
    assert second is None


def test_a_runs_checks_and_the_end_of_its_curve_are_checked(folder):
    first, second = (folder / f"runs/three-failures/mine/seed-{seed}" for seed in (0, 1))
    record = json.loads((first / "run.json").read_bytes())
    record["checks"][0]["holds"] = False
    (first / "run.json").write_text(json.dumps(record))
    (second / "curve.csv").write_text("steps,value,gap\n100000,1.0,0.0001\n")
    found = [found for _, found in verify(folder)]
    assert ("Threshold form" in found[0], "curve.csv records 0.0001" in found[1]) == (True, True)


def test_finding_the_finished_runs_does_not_compare_each_with_every_seed(tmp_path, monkeypatch):
    compare("one-failure", [AGENT], out=tmp_path, seeds=range(6))
    calls = []
    monkeypatch.setattr(resuming, "refuse_mixing", lambda *_, **__: calls.append(1))
    compare("one-failure", [AGENT], out=tmp_path, seeds=range(6), resume=True)
    assert len(calls) == 6
