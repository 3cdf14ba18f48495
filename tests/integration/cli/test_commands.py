import json
import re

import pytest
from PIL import Image

from support import DATA, python


@pytest.mark.processes
def test_train_then_evaluate(flowline, tmp_path):
    trained = flowline(
        "train",
        "one-failure",
        "--algo=simulator-dqn",
        "--seed=3",
        "--steps=9000",
        "--out",
        tmp_path,
        "--json",
    )
    assert {path.name for path in tmp_path.iterdir()} == {"model.zip", "run.json", "curve.csv", "policy.csv"}
    for options in ([], ["--model"]):
        assert json.loads(flowline("evaluate", tmp_path, "--json", *options).out) == json.loads(trained.out)
    assert re.search(r"score +-?\d", flowline("evaluate", tmp_path, "--details").out)
    assert flowline("train", "--out", tmp_path).status == 2


@pytest.mark.parametrize(
    ("arguments", "shown", "key"),
    [
        (["solve"], "46.4407665", "theorems"),
        (["solve", "three-stations"], "The simple rule is level 5", "static"),
        (["solve", "hidden-breakdown", "--information=status"], "67.1432532", "down_levels"),
        (["information"], " 1.6%", "status"),
        (
            ["information", "hidden-breakdown"],
            "clock adds 5.1%, and diagnosing the failure 4.6%",
            "memory",
        ),
        (["sweep", "--field=holding_cost", "--values=0.5,1"], "6 5 2 0", "results"),
        (["deterministic", "--max-phases=4"], "3 2.5 1 0", "rows"),
        (["frontier", "one-failure"], "0.666667", "corners"),
        (["frontier", "one-failure", "--throughput=0.5"], "with probability", "target"),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_each_question_prints_and_draws(flowline, tmp_path, arguments, shown, key):
    assert shown in flowline(*arguments, "--picture", tmp_path / "a.png").out
    assert len(Image.open(tmp_path / "a.png").getcolors(10**6)) > 50
    assert json.loads(flowline(*arguments, "--json").out)[key]


@pytest.mark.parametrize("argument", ["--help", "solve"])
def test_help_and_solve_start_without_torch(argument):
    code = "import atexit, sys, flowline_cli; atexit.register(lambda: print('torch' in sys.modules))"
    assert python(code + "; flowline_cli.main()", argument).split()[-1] == "False"


@pytest.mark.parametrize("command", ["solve --checks", "information"])
@pytest.mark.parametrize("name", ["stamping", "circuit-boards"])
def test_a_plants_figures_are_told_apart_within_100_columns(flowline, command, name):
    shown = flowline(*command.split(), DATA / f"plant/{name}.toml")
    assert max(map(len, (shown.out + shown.err).splitlines())) <= 100
    assert ("max_jobs = 80" in shown.out + shown.err) == (name == "circuit-boards")
    gaps = re.findall(r"(?:rule|\(status\)) +[\d.]+ +(\S+)%|, gap (\S+)%", shown.out)
    assert min(float("".join(gap)) for gap in gaps) > 0


def test_a_buffers_check_on_another_core_gives_the_same_output():
    code = """
import sys
from flowline_baselines import analysis
from flowline_cli import main
analysis._LARGE = int(sys.argv[1])
main(["solve", "mini-fab", "--json"])
"""
    assert json.loads(python(code, 0)) == json.loads(python(code, 10**9))


@pytest.mark.parametrize(("options", "name"), [([], "sb3-ppo"), (["--algo=dqn"], "sb3-dqn")])
def test_the_default_agent_and_the_short_names_are_the_librarys_own(options, name, flowline, tmp_path):
    shown = flowline("train", "one-failure", "--steps=2048", *options, "--out", tmp_path)
    assert re.search(rf"condition +optimal +{name}", shown.out)
    assert json.loads((tmp_path / "run.json").read_text())["agent"] == name


@pytest.mark.processes
@pytest.mark.pictures
def test_the_reference_runs_by_its_name_and_its_figures_export_as_pdf(flowline, tmp_path):
    assert flowline("compare", "one-failure", "--algo=reference", "--out", tmp_path / "runs").status == 0
    shown = flowline("report", tmp_path / "runs", "--export", tmp_path / "paper").out
    assert re.search("condition +optimal +reference", shown)
    assert [path.read_bytes()[:4] for path in (tmp_path / "paper").glob("*.pdf")] == [b"%PDF"] * 2
