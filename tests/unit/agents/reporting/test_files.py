"""The files for a paper."""

import csv
import json
import os

import numpy as np
import pytest

from flowline_agents import Agent, compare, published_results, report
from flowline_baselines import ThresholdPolicy, best_status, evaluate
from flowline_gym import InputError

NAME = "=a_b & 50% {$x$}"
LINES = ["one-failure", "three-failures"]


def rising(trial):
    """Its level is 1 after a quarter of the budget, 2 after a half, and 3 or 4 at the end."""
    for level in (1, 2):
        trial.record(ThresholdPolicy(trial.line, level), level * 25_000)
    return ThresholdPolicy(trial.line, 3 + trial.seed)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("export")
    compare(LINES, [Agent(NAME, rising)], seeds=[0, 1], out=out / "runs")
    report(out / "runs", export=out / "paper")
    return out / "paper"


def rows_in(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_paper_gets_a_few_files_with_the_published_agents_in_its_main_table(folder):
    tables = [
        f"{name}.{kind}" for name in ("main-table", "improvement", "thresholds") for kind in ("csv", "tex")
    ]
    others = ["thresholds.pdf", "curves.pdf", "curves.json", "curves.csv", "checkpoints.csv", "runs.csv"]
    assert {path.name for path in folder.glob("[!.]*")} == {*tables, *others}
    rows = {row["agent"]: row for row in rows_in(folder / "main-table.csv")}
    gaps = [evaluate(ThresholdPolicy("three-failures", level)).gap for level in (3, 4)]
    assert float(rows[f"'{NAME}"]["three-failures gap"]) == pytest.approx(np.mean(gaps))
    wanted = "sb3-dqn", "one-failure", 100_000
    theirs = [
        run["gap"]
        for run in published_results()["runs"]
        if (run["name"], run["line"], run["steps"]) == wanted
    ]
    assert float(rows["published sb3-dqn"]["one-failure gap"]) == np.median(theirs)
    assert r"=a\_b \& 50\% \{\$x\$\}" in (folder / "improvement.tex").read_text(encoding="utf-8")
    points = [row for row in rows_in(folder / "checkpoints.csv") if row["agent"] == f"'{NAME}"]
    assert [row["levels"] for row in points[:3]] == ["1 1", "2 2", "3 3"]


def test_the_rest_comes_on_request_and_agents_can_be_chosen(folder, tmp_path):
    shown = report(
        folder.parent / "runs", agents=[NAME, "published reference"], export=tmp_path, export_all=True
    )
    rows = {row["policy"]: row for row in rows_in(tmp_path / "three-failures-policies.csv")}
    gaps = [evaluate(ThresholdPolicy("three-failures", level)).gap for level in (3, 4)]
    mine = [float(rows[f"'{NAME}"][key]) for key in ("gap", "range, low", "range, high")]
    assert mine == pytest.approx([np.mean(gaps), min(gaps), max(gaps)])
    assert [name for name in rows if "published" in name] == ["published reference"]
    assert "sb3-ppo" not in shown.summary()
    assert "sb3-ppo" in (shown.path / "results.json").read_text(encoding="utf-8")
    assert {"scores.pdf", "three-failures-levels-over-time.pdf"} <= {path.name for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="did you mean 'published sb3-ppo'"):
        report(folder.parent / "runs", agents=["published sb3-pp"])


def test_marks_come_with_their_legend_and_failures_with_their_own_column(tmp_path):
    def pausing(trial):
        assert trial.seed
        return lambda state: (state[:, 2] < 3) & ((state[:, 3] == 0) | (state[:, 2] == 2))

    compare(
        "three-failures",
        [Agent("mine", pausing, observation="state", gamma=0.9)],
        seeds=[0, 1],
        out=tmp_path / "a",
    )
    report(tmp_path / "a", export=tmp_path / "paper")
    assert "also releases above" in rows_in(tmp_path / "paper/thresholds.csv")[0]["legend"]
    assert "also releases above" in (tmp_path / "paper/thresholds.tex").read_text(encoding="ascii")
    mine = rows_in(tmp_path / "paper/main-table.csv")[0]
    assert float(mine["pausing gap"]) == pytest.approx(report(tmp_path / "a").runs[0].evaluate().pausing_gap)
    assert float(mine["pausing gap"]) > 0
    assert (mine["seeds"], mine["failed"], mine["gamma"]) == ("1", "1", "0.9")


def test_an_export_replaces_only_its_own_unchanged_files(folder, tmp_path):
    runs = folder.parent / "runs"
    (tmp_path / "curves.csv").write_text("mine")
    with pytest.raises(InputError, match=r"curves\.csv would be replaced"):
        report(runs, export=tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.glob("[!.]*")] == [("curves.csv", "mine")]
    (tmp_path / "curves.csv").rename(tmp_path / "paper.tex")
    report(runs, export=tmp_path)
    report(runs, agents=[NAME, "published sb3-dqn"], export=tmp_path)
    assert "sb3-ppo" not in (tmp_path / "main-table.tex").read_text()
    (tmp_path / "main-table.tex").write_text("edited")
    with pytest.raises(InputError, match=r"main-table\.tex would be replaced"):
        report(runs, export=tmp_path)
    assert [(tmp_path / name).read_text() for name in ("paper.tex", "main-table.tex")] == ["mine", "edited"]


def test_a_folder_that_is_read_only_can_be_exported(folder, tmp_path, monkeypatch):
    runs = folder.parent / "runs"
    stamp = (runs / "results.json").stat().st_mtime_ns
    monkeypatch.setattr(os, "access", lambda path, mode: path != runs)  # the tests may run as root
    report(runs, export=tmp_path)
    assert ((tmp_path / "runs.csv").exists(), (runs / "results.json").stat().st_mtime_ns) == (True, stamp)


def test_curves_are_scores_on_one_grid(folder):
    curves = json.loads((folder / "curves.json").read_text(encoding="utf-8"))
    scores, steps = np.array(curves["scores"][NAME], dtype=float), curves["steps"]
    assert (scores.shape, curves["lines"], steps[0]) == ((2, 2, 10), LINES, 25_000)
    at_levels = [evaluate(ThresholdPolicy(LINES[1], level)).information_captured for level in (1, 2, 4)]
    np.testing.assert_allclose(scores[1, 1], np.interp(steps, [25_000, 50_000, 100_000], at_levels))


def test_a_folder_that_cannot_be_written_is_refused_first(folder):
    with pytest.raises(InputError, match=r"export: .* is a file"):
        report(folder.parent / "runs", export=folder / "curves.csv")


def test_a_curve_has_no_score_past_its_last_checkpoint(tmp_path):
    brief = Agent("brief", lambda trial: ThresholdPolicy(trial.line, 3), steps=25_000)
    compare("one-failure", [Agent("whole", rising), brief], out=tmp_path / "runs")
    report(tmp_path / "runs", export=tmp_path / "paper")
    curves = json.loads((tmp_path / "paper/curves.json").read_text(encoding="utf-8"))
    score = evaluate(ThresholdPolicy("one-failure", 3)).information_captured
    assert curves["scores"]["brief"] == [[[pytest.approx(score), *[None] * 9]]]


def test_the_main_table_has_the_rivals_and_both_rules_with_each_lines_spread(folder):
    rows = {row["agent"]: row for row in rows_in(folder / "main-table.csv")}
    rivals = ["published sb3-ppo", "published sb3-dqn", "simple rule", "simple rule (status)"]
    assert list(rows) == [f"'{NAME}", *rivals]
    gaps = [evaluate(ThresholdPolicy("three-failures", level)).gap for level in (3, 4)]
    ends = [float(rows[f"'{NAME}"][f"three-failures range, {end}"]) for end in ("low", "high")]
    assert ends == pytest.approx(sorted(gaps))
    up_or_down = evaluate(best_status("three-failures").policy).gap
    assert float(rows["simple rule (status)"]["three-failures gap"]) == pytest.approx(up_or_down)


def test_lines_can_be_chosen_by_name_or_by_group(folder, tmp_path, flowline):
    runs = folder.parent / "runs"
    assert flowline("report", runs, "--lines", "one-failure", "--export", tmp_path).status == 0
    assert {row["line"] for row in rows_in(tmp_path / "runs.csv")} == {"one-failure"}
    assert "The line is one-failure" in (tmp_path / "main-table.tex").read_text()
    assert len(json.loads((runs / "results.json").read_bytes())["lines"]) == 2
    assert len(report(runs, lines="three-failures").runs) == 2
    assert [line["name"] for line in report(runs, lines=["basic-lines"]).lines] == LINES
    with pytest.raises(InputError, match=r"lines: .*did you mean 'one-failure'"):
        report(runs, lines=["one-failur"])


def test_a_line_that_decides_the_score_is_named_with_the_score_without_it(tmp_path):
    agent = Agent("mine", lambda trial: ThresholdPolicy(trial.line, 4))
    results = compare([*LINES, "circuit-boards"], [agent], out=tmp_path / "runs")
    without = report(tmp_path / "runs", lines=LINES)
    assert results.overall[0]["score"] < -10 < without.overall[0]["score"]
    sentence = f"circuit-boards, decides the score: without it, mine scores {without.overall[0]['score']:.2f}"
    report(tmp_path / "runs", export=tmp_path / "paper")
    assert sentence in results.summary()
    assert sentence in (tmp_path / "runs/report.html").read_text(encoding="utf-8")
    assert sentence in rows_in(tmp_path / "paper/main-table.csv")[0]["legend"]
    assert "decides" not in without.summary()
