import csv
import json
import re
import shutil
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from scipy import stats

from flowline_agents import Agent, compare, load_run
from flowline_agents.reporting.tables import main_table
from flowline_baselines import ThresholdPolicy, evaluate
from flowline_gym import InputWarning
from support import DATA, python
from support.fixed_agents import fixed


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def test_a_users_agent_gets_the_whole_report(tmp_path):
    results = compare(["three-failures", "one-failure"], [fixed()], out=tmp_path, seeds=range(5))
    gaps = [evaluate(ThresholdPolicy("three-failures", level)).gap for level in range(3, 8)]
    line = json.loads((tmp_path / "results.json").read_text())["lines"][0]
    (agent,) = line["agents"]
    assert [run["gap"] for run in agent["runs"]] == pytest.approx(gaps)
    assert agent["gap_iqm"] == pytest.approx(stats.trim_mean(np.repeat(gaps, 4), 0.25))
    assert (agent["seeds"], agent["gap_interval"]) == (5, None)
    assert [agent["gap"], *agent["gap_range"]] == pytest.approx([np.median(gaps), min(gaps), max(gaps)])
    header, rows, *_ = main_table(results.records.lines[0])
    shown = dict(zip(header, next(row for row in rows if row[0] == "fixed"), strict=True))
    assert float(shown["gap"][:-1]) == pytest.approx(100 * np.median(gaps), abs=0.05)
    assert (shown["range"], shown["seeds"]) == (f"{100 * min(gaps):.1f}–{100 * max(gaps):.1f}%", "5")
    assert agent["steps_to_pass_static"] is None
    assert results.runs[0].curve()[:, 0].tolist() == [50_000, 100_000]
    assert results.overall[0]["lines"] == 2

    with (tmp_path / "results.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 2 * (5 + 5)
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 11  # the opening picture comes again
    assert len(list(tmp_path.glob("*.png"))) == 10


@pytest.mark.processes
def test_an_error_or_a_crash_loses_only_its_own_run(tmp_path):
    results = compare(agents=[fixed(fails=(0, 1))], out=tmp_path, seeds=range(4), processes=1)
    assert [run.seed for run in results.runs] == [2, 3]
    error, crash = results.failures.values()
    assert "ValueError" in error
    assert "exit status 3" in crash
    assert "Failed, and not in its line's figures" in (tmp_path / "report.html").read_text()

    later = compare(agents=[fixed("hopeless", fails=(0,))], out=tmp_path)
    assert later.failures.keys() == {*results.failures, "three-failures, hopeless, seed 0"}
    assert later.lines[0]["failed_seeds"] == {"fixed": [0, 1], "hopeless": [0]}
    assert re.search(r"seeds +failed.*\n.*\nfixed .* 2 +2 .*\nhopeless[ –]+1\n", later.summary())
    mended = compare(agents=[fixed("hopeless")], out=tmp_path)
    assert mended.failures == results.failures


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
@pytest.mark.processes
def test_the_same_command_resumes(stop, tmp_path, flowline):
    arguments = [
        "compare",
        "one-failure",
        "--algo=q-learning",
        "--seeds=0-2",
        "--steps=200000",
        "--processes=1",
        f"--out={tmp_path}",
    ]
    # A background job inherits an ignored SIGINT, so the command is given Python's usual handler.
    code = "import signal, flowline_cli; signal.signal(2, signal.default_int_handler); flowline_cli.main()"
    process = psutil.Popen([sys.executable, "-c", code, *arguments], stderr=subprocess.PIPE, text=True)
    (first, *_) = wait_for(lambda: list(tmp_path.glob("runs/*/*/seed-*/run.json")))
    stamp = first.stat().st_mtime_ns
    process.send_signal(stop)
    _, errors = process.communicate(timeout=60)  # this also waits for the worker, which shares the pipe
    assert "Traceback" not in errors
    assert (f"\nflowline {' '.join(arguments)} --resume\n" in errors) == (stop == signal.SIGINT)
    assert len(list(tmp_path.glob("runs/*/*/seed-*"))) < 3

    resumed = flowline(*arguments, "--json")
    assert [run["seed"] for run in json.loads(resumed.out)["lines"][0]["agents"][0]["runs"]] == [0, 1, 2]
    assert first.stat().st_mtime_ns == stamp


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes on 127.0.0.1, each in a folder of its own."""
    processes = []

    def start(name, *arguments):
        folder = tmp_path / f"{name}-{len(processes)}"
        folder.mkdir()
        command = [sys.executable, "-m", f"distributed.cli.dask_{name}", "--host=127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", *arguments]
        processes.append(psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    def address():
        file = tmp_path / "scheduler.json"
        return file.exists() and file.read_text().endswith("}") and json.loads(file.read_text())["address"]

    try:
        start("scheduler", "--port=0", f"--scheduler-file={tmp_path / 'scheduler.json'}")
        for _ in range(2):
            start("worker", wait_for(address), "--nthreads=1", "--no-nanny")
        yield address(), processes[1:], processes[0]
    finally:
        for process in processes:
            if process.poll() is None:
                process.kill()
            process.wait()


def test_a_cluster_survives_a_killed_worker_and_gives_the_local_policies(cluster, tmp_path):
    address, workers, _ = cluster
    arguments = [
        "compare",
        "one-failure",
        "--steps=10000",
        f"--out={tmp_path / 'far'}",
        f"--scheduler={address}",
    ]
    process = subprocess.Popen([sys.executable, "-m", "flowline_cli", *arguments])
    try:
        busy = wait_for(
            lambda: [
                each
                for each in workers
                if any("serve" in " ".join(child.cmdline()) for child in each.children())
            ]
        )
        busy[0].kill()
        assert process.wait(timeout=180) == 0
    finally:
        process.kill()

    near = compare("one-failure", out=tmp_path / "near", steps=10_000)
    assert len(near.runs) == 2
    for run in near.runs:
        far = load_run(tmp_path / "far" / run.path.relative_to(near.path))
        assert np.array_equal(*(each.load_model().policy.parameters_to_vector() for each in (run, far)))
    assert not list(tmp_path.glob("worker-*/**/run.json"))


def test_a_report_is_rebuilt_without_a_model_or_torch(tmp_path):
    stored = shutil.copytree(DATA / "format-1", tmp_path / "stored", ignore=shutil.ignore_patterns("*.zip"))
    code = "import sys, flowline_agents as a; print(len(a.report(sys.argv[1]).runs), 'torch' in sys.modules)"
    assert python(code, stored).split() == ["2", "False"]
    assert (stored / "report.html").exists()


def test_agents_are_scored_through_their_wrappers_and_memory(tmp_path):
    def normalised(trial):
        from stable_baselines3 import PPO
        from stable_baselines3.common.vec_env import VecNormalize

        from flowline_agents import FlowlineVecEnv

        return PPO("MlpPolicy", VecNormalize(FlowlineVecEnv(trial.make_vec(8))), n_steps=8).learn(64)

    def stacked(trial):
        from gymnasium.wrappers import FrameStackObservation

        return (
            lambda frames: frames[:, 1, 2] + frames[:, 1, 3] * frames[:, :, 3].sum(axis=1) < 2,
            FrameStackObservation(trial.make_env(), 2),
        )

    class Recurrent:
        def predict(self, seen, state=None, episode_start=None, deterministic=True):
            down = seen[:, 3] * (1 + (0 if state is None else state))
            return seen[:, 2] + down < 2, down

    functions = {"normalised": normalised, "stacked": stacked, "recurrent": lambda trial: Recurrent()}
    agents = [
        Agent(name, function, observation="features" if name == "normalised" else "state")
        for name, function in functions.items()
    ]
    results = compare("hidden-types", agents, out=tmp_path, processes=1)
    assert not results.failures
    (line,) = results.lines
    assert [agent["method"] for agent in line["agents"]] == ["exact", "monte carlo", "monte carlo"]
    assert [agent["value"] for agent in line["agents"][1:]] == pytest.approx([67.1] * 2, abs=0.1)
    assert line["hidden"][0]["optimum"]["value"] == pytest.approx(67.143253)
    assert line["hidden"][0]["mark"]["value"] == pytest.approx(63.562045)

    header, *rows = results.summary().partition("All policies on hidden-breakdown\n")[2].splitlines()
    assert header.split()[:3] == ["policy", "attainable", "gap"]
    assert ["≈" in row for row in rows if " (status) " in row][:3] == [False, True, True]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "from the best policy that sees what it sees" in page
    assert "beats the simple rule (5.3%)" in page
    assert "simple rule (status)" in (tmp_path / "report.html").read_text()
    with (tmp_path / "results.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["method"], last["track"]) == ("monte carlo", "plain")
    assert float(last["value_low"]) < float(last["value"]) < float(last["value_high"])


@pytest.mark.processes
def test_cancelled_runs_free_the_clusters_workers(cluster, tmp_path):
    address, workers, scheduler = cluster

    def training():
        return [
            child
            for each in workers
            if each.poll() is None
            for child in each.children()
            if "serve" in " ".join(child.cmdline())
        ]

    code = "import signal, flowline_cli; signal.signal(2, signal.default_int_handler); flowline_cli.main()"
    arguments = [
        "compare",
        "two-layers",
        "--algo=q-learning",
        "--steps=100000000000",
        f"--scheduler={address}",
    ]
    for number, stop in enumerate(
        (lambda client: client.send_signal(signal.SIGINT), lambda client: scheduler.kill())
    ):
        client = subprocess.Popen([sys.executable, "-c", code, *arguments, f"--out={tmp_path / str(number)}"])
        try:
            (child,) = wait_for(training)
            stop(client)
            wait_for(lambda child=child: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)
        finally:
            client.kill()
            client.wait()


def test_a_cluster_without_workers_says_that_it_waits(tmp_path):
    with (
        LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=False, protocol="tcp"
        ) as empty,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", InputWarning)
        with pytest.raises(InputWarning, match="no workers; waiting"):
            compare(agents=[fixed()], out=tmp_path, scheduler=empty.scheduler_address)
