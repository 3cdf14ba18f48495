"""The writer of generated files loses nothing of the user's, and leaves nothing stale."""

import json
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from flowline_agents import Agent, compare, report
from flowline_agents.reporting.own_files import WRITTEN
from flowline_agents.runs.storage import file_checksum
from flowline_baselines import ThresholdPolicy
from flowline_gym import InputError, InputWarning
from support import DATA

A, B = (Agent(name, lambda trial: ThresholdPolicy(trial.line, 2 + trial.seed)) for name in "ab")


def names_in(folder):
    return {path.name for path in folder.glob("[!.]*")}


def test_an_edited_results_json_stops_the_report_before_it_writes_anything(tmp_path):
    compare("one-failure", [A, B], out=tmp_path)
    page, edited = (tmp_path / "report.html").read_bytes(), (tmp_path / "results.json").read_text() + " "
    (tmp_path / "results.json").write_text(edited)
    with pytest.raises(InputError, match=r"results\.json would be replaced"):
        report(tmp_path, agents=["a"])
    assert ((tmp_path / "results.json").read_text(), (tmp_path / "report.html").read_bytes()) == (
        edited,
        page,
    )


@pytest.mark.parametrize("has_a_list", [True, False])
def test_an_older_report_is_moved_aside_once(has_a_list, tmp_path):
    folder = shutil.copytree(DATA / "release-6", tmp_path / "old")
    changed = ["results.json"] if has_a_list else ["results.json", "report.html"]
    if not has_a_list:
        (folder / WRITTEN).unlink()
    for name in changed:
        (folder / name).write_text("my notes")
    with pytest.warns(InputWarning, match="moved the earlier report"):
        report(folder)
    report(folder)
    (aside,) = folder.glob("earlier-report-*")
    assert [(aside / name).read_text() for name in changed] == ["my notes"] * len(changed)
    assert json.loads((folder / "results.json").read_bytes())["lines"]


def test_a_second_export_removes_its_stale_files_and_keeps_the_users(tmp_path):
    runs, paper = tmp_path / "runs", tmp_path / "paper"
    compare(["one-failure", "three-failures"], [A, B], out=runs)
    report(runs, export=paper, export_all=True)
    (paper / "scores.tex").write_text("edited")
    (paper / "notes.tex").write_text("mine")
    report(runs, export=paper, lines=["one-failure"])
    report(runs, export=tmp_path / "fresh", lines=["one-failure"])
    assert names_in(paper) == names_in(tmp_path / "fresh") | {"scores.tex", "notes.tex"}
    assert (paper / "scores.tex").read_text() == "edited"
    assert not any(name.startswith("three-failures") for name in names_in(runs))


def test_an_export_of_the_last_release_is_renewed(tmp_path):
    paper = shutil.copytree(DATA / "release-6-export", tmp_path / "paper")
    compare("one-failure", [A], out=tmp_path / "runs")
    report(tmp_path / "runs", export=paper)
    assert "one-failure" in (paper / "main-table.tex").read_text()


def test_an_export_into_the_comparisons_own_folder_stands_beside_the_report(tmp_path):
    compare("one-failure", [A], out=tmp_path)
    report(tmp_path, export=tmp_path)
    report(tmp_path)
    assert {"report.html", "main-table.tex"} <= names_in(tmp_path)


def test_the_list_cannot_remove_a_file_outside_its_folder(tmp_path):
    compare("one-failure", [A], out=tmp_path / "runs")
    (tmp_path / "photo.png").write_bytes(b"mine")
    listed = json.loads((tmp_path / "runs" / WRITTEN).read_bytes())
    listed["hashes"]["../photo.png"] = [file_checksum(b"mine")]
    (tmp_path / "runs" / WRITTEN).write_text(json.dumps(listed))
    report(tmp_path / "runs")
    assert (tmp_path / "photo.png").exists()


def test_a_report_waits_for_a_comparison_and_then_has_its_runs(tmp_path, monkeypatch):
    compare("one-failure", [A], out=tmp_path)
    waiting, reports = threading.Event(), []
    monkeypatch.setattr(
        warnings, "warn", lambda message, *_, **__: "waiting" in str(message) and waiting.set()
    )
    with ThreadPoolExecutor(1) as pool:

        def meanwhile(title, share):
            if not reports:
                reports.append(pool.submit(report, tmp_path))
                assert waiting.wait(30)

        compare("one-failure", [B], out=tmp_path, on_progress=meanwhile)
        assert [run.agent for run in reports[0].result().runs] == ["a", "b"]
