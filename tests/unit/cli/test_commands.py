import json
import re
import sys
from importlib import metadata
from types import SimpleNamespace

import minari
import numpy as np
import pytest

from flowline_agents.benchmark import named_lines
from flowline_baselines import best_static, show_progress, solve
from flowline_baselines.progress import tell_progress
from flowline_cli import main, output
from flowline_cli.options import parse_steps
from flowline_gym import InputError, __version__, builtin_lines, load_line
from flowline_gym.errors import require_extra
from support import DATA, ROOT, changed


def test_solve(flowline):
    document = json.loads(flowline("solve", "--json").out)
    assert document["value"] == pytest.approx(46.44076653)
    assert document["uniformization_rate"] == pytest.approx(4.1)
    assert document["thresholds"][2] == {"condition": "tool change", "up": [1, 0], "level": 2}
    assert (document["static"]["level"], document["static"]["value"]) == (6, pytest.approx(45.68107719))
    last = json.loads(flowline("solve", "parallel-two-failures", "--json").out)["thresholds"][-1]
    assert (last["up"], last["level"]) == ([0, 0], None)


def test_notes_go_to_standard_error_beside_json(flowline, tmp_path):
    fields = changed(max_jobs=2).to_dict()
    for failure in fields["station2"]["failures"]:
        failure["probability"] = 0.333
    (tmp_path / "a.json").write_text(json.dumps(fields))
    shown = flowline("solve", tmp_path / "a.json", "--json")
    assert json.loads(shown.out)["max_jobs_binds"]
    assert shown.err.count("renormalised") == shown.err.count("binds") == 1


@pytest.mark.parametrize("name", ["predictable-repair", "table1-08"])
def test_lines_prints_a_file_to_edit(flowline, tmp_path, name):
    (tmp_path / "mine.toml").write_text(flowline("lines", name).out)
    assert load_line(tmp_path / "mine.toml") == load_line(name)
    assert name in flowline("lines", "--json").out
    assert "rare-long-failures" in flowline("lines").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve nowhere.toml", "neither a file"),
        ("solve --method lp", "method"),
        ("solve --information some", "information"),
        ("solve one-failure --information none", "not known"),
        ("deterministic two-layers", "has a route"),
        ("compare --out a --algo none.py:agent", "not a file"),
        ("solve --picture a.doc", ".png"),
        ("lines three-failure", "did you mean"),
        ("train --out a --algo sac", "algo"),
        ("train --out a --seed -1", "seed"),
        ("train --out a --steps 0", "steps"),
        ("train --out a --information some", "information"),
        ("train --out a --overrides none.toml", "none.toml"),
        ("compare --out a --seeds 4-2", "seeds"),
        ("compare --out a --processes 0", "processes"),
        ("compare --out a --algo sb3-ppo,sb3-ppo", "each name once"),
        ("evaluate a", "run.json"),
        ("report a", "comparison.json"),
        ("sweep --field profit --values x", "values"),
        ("frontier --throughput 1", "capacity is 0.625"),
        ("frontier --throughput nan", "at least 0"),
        ("train --out a --steps 1.5", "steps: must be a whole number"),
        ("compare --out a --steps 1,000", "such as 100000, 1e6 or 1M"),
        ("record --dataset bad", "must look like"),
        ("record --dataset ok-v0 --epsilon 2", "epsilon"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(
    flowline, arguments, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shown = flowline(*arguments.split())
    assert (shown.status, shown.out) == (2, "")
    assert [message in line for line in shown.err.strip().splitlines() if "now called" not in line] == [True]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("stable_baselines3", "agents", "compare --out a"),
        ("distributed", "cluster", "compare --out a --scheduler 127.0.0.1:1"),
        ("minari", "datasets", "record --dataset ok-v0"),
    ],
)
def test_a_missing_extra_is_named(flowline, monkeypatch, tmp_path, module, extra, arguments):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    shown = flowline(*arguments.split())
    assert shown.status == 2
    assert f'pip install -e "{ROOT}[{extra}]"' in shown.err


@pytest.mark.parametrize(("policy", "epsilon"), [("optimal", 0), ("simple", 0), ("optimal", 0.4), ("run", 0)])
def test_record_makes_a_minari_data_set_that_recovers_its_env(flowline, policy, epsilon):
    run = DATA / "format-1/runs/one-failure/dqn/seed-0"
    arguments = ["record", "one-failure", "--dataset=flowline/test-v0", "--episodes=2", "--observation=index"]
    arguments += ["--policy", run if policy == "run" else policy, "--epsilon", epsilon]
    assert flowline(*arguments).status == 0
    assert "already exists" in flowline(*arguments).err

    dataset = minari.load_dataset("flowline/test-v0")
    episode, env = dataset[1], dataset.recover_environment()
    table = {
        "optimal": solve("one-failure").policy.table,
        "simple": best_static("one-failure").policy.table,
        "run": np.loadtxt(run / "policy.csv", delimiter=",", skiprows=1)[:, 4],
    }[policy]
    assert (episode.actions != table[episode.observations[:-1]]).mean() == pytest.approx(epsilon / 2, rel=0.2)
    assert (dataset.total_steps, episode.truncations[-1], episode.terminations.any()) == (2000, True, False)
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([1])))["seed"]))
    assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()


def test_an_installed_wheel_is_told_which_packages_to_add(monkeypatch):
    wheel = SimpleNamespace(read_text=lambda name: None, requires=metadata.requires("flowline-gym"))
    monkeypatch.setattr(metadata, "distribution", lambda name: wheel)
    with pytest.raises(
        InputError, match=r'pip install "sb3-contrib[^"]*" "stable-baselines3[^"]*" "torch[^"]*"$'
    ):
        require_extra("agents", "absent_module")


def test_version(flowline):
    assert flowline("--version").out.split() == ["flowline-gym", metadata.version("flowline-gym")]
    assert metadata.version("flowline-gym") == __version__ != "0.1.0"


def test_solve_leads_with_the_answer_and_shows_checks_only_if_asked_or_failed(flowline, tmp_path):
    brief, whole = flowline("solve").out, flowline("solve", "--checks").out
    assert brief.index("overhaul") < brief.index("nested") < brief.index("discounted profit: 46.4407665")
    assert ("that apply hold" in brief, "Lemma" in brief, "Lemma" in whole) == (True, False, True)

    failures = [{"probability": 0.5, "repair_rate": rate} for rate in (0.1, 10)]
    line = changed(holding_cost=10, station2={"processing_rate": 1, "failure_rate": 2, "failures": failures})
    (tmp_path / "a.json").write_text(json.dumps(line.to_dict()))
    shown = flowline("solve", tmp_path / "a.json").out
    assert (bool(re.search("Lemma 3 .*FAILS", shown)), "Lemma 2" in shown) == (True, False)


def test_very_many_conditions_are_listed_only_if_asked(flowline, tmp_path):
    (tmp_path / "a.json").write_text(
        json.dumps(changed(station2__failures__2__repair_phases=70, max_jobs=4).to_dict())
    )
    assert "41 more conditions" in flowline("solve", tmp_path / "a.json").out
    assert "overhaul 70/70" in flowline("solve", tmp_path / "a.json", "--all-conditions").out


def test_a_long_solve_shows_progress(flowline, monkeypatch):
    monkeypatch.setattr(output, "_QUIET_SECONDS", 0)
    shown = flowline("solve", "--json")
    assert ("... solving 360 states" in shown.err, "value" in json.loads(shown.out)) == (True, True)


def test_progress_is_shown_only_for_time_that_a_solver_took(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(output.time, "monotonic", lambda: clock[0])
    with show_progress(output.now_and_then()):
        for _ in range(3):
            clock[0] += 60  # training, or drawing
            solve()
            best_static(changed(profit=clock[0]))
        assert capsys.readouterr().err == ""
        tell_progress("a long step", first=True)
        clock[0] += 3
        tell_progress("its second pass")
    assert capsys.readouterr().err == "... its second pass\n"


def test_solve_prints_the_answer_before_it_tries_a_larger_buffer_or_a_static_level(capsys, monkeypatch):
    def stop(*_):
        raise InputError("stopped here")

    monkeypatch.setattr("flowline_baselines.solvers.solution.solve_from", stop)
    monkeypatch.setattr("flowline_baselines.analysis.simple_rule", stop)
    monkeypatch.setattr("flowline_baselines.analysis.shop_floor_rules", stop)
    with pytest.raises(SystemExit):
        main(["solve", "three-stations"])
    shown = capsys.readouterr()
    assert (shown.out[:7], "states" in shown.out, "stopped here" in shown.err) == ("Optimal", True, True)


def test_record_on_a_route(flowline):
    assert (
        flowline(
            "record", "three-stations", "--dataset=flowline/route-v0", "--episodes=1", "--observation=index"
        ).status
        == 0
    )
    dataset = minari.load_dataset("flowline/route-v0")
    assert (dataset[0].actions == solve("three-stations").policy.table[dataset[0].observations[:-1]]).all()
    assert dataset.recover_environment().unwrapped.line == load_line("three-stations")


@pytest.mark.parametrize("text", ["1500000", "1_500_000", "1.5e6", "1500k", "1.5M", "1.5m"])
def test_steps_may_be_written_in_the_usual_ways(text):
    assert parse_steps(text) == 1_500_000


def test_lines_are_listed_with_their_criterion_states_and_actions(flowline):
    listed = {each["name"]: each for each in json.loads(flowline("lines", "--json").out)["lines"]}
    facts = [listed["mini-fab-dispatch"][key] for key in ("criterion", "states", "actions")]
    assert facts == ["long-run", 102_816, 12]
    assert re.search(r"one-failure .* discounted +32 +2", flowline("lines").out)
    long_run = {name for name in builtin_lines() if listed[name]["criterion"] == "long-run"}
    assert set(named_lines("long-run")) == long_run


@pytest.mark.parametrize("arguments", ["train --help", "compare --help", "train --out x --algo zzzzzz"])
def test_no_old_name_is_offered(arguments, flowline):
    shown = flowline(*arguments.split())
    text = re.sub(r"-\s+", "-", shown.out + shown.err)
    assert "reference" in text
    assert re.findall(r"(?<![\w-])(?:plain-|memory-)?(?:ppo|dqn)\b|suite|paper-lines", text) == []


def test_a_line_with_a_very_slight_discount_is_listed_as_long_run(flowline):
    rows = {row.split()[0]: row for row in flowline("lines").out.splitlines() if row.strip()}
    assert ("long-run" in rows["stamping"], "long-run" in rows["one-failure"]) == (True, False)


def test_in_a_log_a_long_run_says_how_far_it_has_come(capsys, monkeypatch):
    monkeypatch.setattr(output, "_SECONDS_BETWEEN_LOG_LINES", -1)
    with output.progress_bars() as show:
        show("a run", 0.4)
        show("a run", 1.0)
    assert capsys.readouterr().err == "... a run: 40%\na run: ended\n"
