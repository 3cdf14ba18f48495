"""The files for a paper."""

import csv
import json

import numpy as np
import pytest

from flowline_agents import Agent, compare, report
from flowline_agents.reporting.cells import Table
from flowline_agents.reporting.render.latex import to_latex
from flowline_baselines import ThresholdPolicy, evaluate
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


def test_every_table_has_numbers_in_csv_and_text_in_latex_with_the_published_agents(folder):
    assert {path.stem for path in folder.glob("*.csv")} == {
        "curves",
        *(path.stem for path in folder.glob("*.tex")),
    }
    with (folder / "three-failures-policies.csv").open(encoding="utf-8") as file:
        rows = {row["policy"]: row for row in csv.DictReader(file)}
    gaps = [evaluate(ThresholdPolicy("three-failures", level)).gap for level in (3, 4)]
    mine = [float(rows[f"'{NAME}"][key]) for key in ("gap", "range, low", "range, high")]
    assert mine == pytest.approx([np.mean(gaps), min(gaps), max(gaps)])
    assert float(rows["always release"]["score"]) < 0
    assert "published sb3-ppo" in rows
    assert r"=a\_b \& 50\% \{\$x\$\} &" in (folder / "scores.tex").read_text(encoding="utf-8")
    assert {"scores.pdf", "three-failures-regions.pdf"} <= {path.name for path in folder.iterdir()}


def test_no_name_becomes_a_latex_command_an_option_or_a_ligature():
    text = to_latex(Table(["agent"], [[r"[1]\input{x}^~#"], ["*a--b"]])).decode()
    assert r"{[}1{]}\textbackslash{}input\{x\}\textasciicircum{}\textasciitilde{}\# \\" in text
    assert r"{*}a-{}-b \\" in text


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
