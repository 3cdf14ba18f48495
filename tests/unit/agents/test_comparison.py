import csv
import json
import re

import numpy as np
import pytest

from flowline_agents import Agent, compare, load_run
from flowline_agents.results.statistics import (
    median_interval,
    median_steps,
    steps_to_pass,
)
from flowline_agents.runs.curve import Checkpoint
from flowline_gym import InputError
from support import changed
from support.fixed_agents import fixed


def test_only_missing_runs_are_done_and_settings_are_never_mixed(tmp_path):
    first = compare(agents=[fixed()], out=tmp_path).runs[0].path / "run.json"
    stamp, started = first.stat().st_mtime_ns, set()
    with pytest.raises(InputError, match=r"add --resume.*give it a new name"):
        compare(agents=[fixed()], out=tmp_path, seeds=[0, 1])
    results = compare(
        agents=[fixed()],
        out=tmp_path,
        seeds=[0, 1],
        resume=True,
        on_progress=lambda title, _: started.add(title),
    )
    assert started == {"all runs", "three-failures, fixed, seed 1"}
    assert (first.stat().st_mtime_ns, len(results.runs)) == (stamp, 2)

    (tmp_path / "three-failures.json").write_text(json.dumps(changed(profit=11).to_dict()))
    for change, message in (
        ({"steps": 5}, "steps was 100000, and is now 5"),
        ({"information": "none"}, "information was 'full'"),
        ({"agents": [fixed(settings={"rate": 1})]}, "settings.rate"),
        ({"agents": [fixed(fails=(9,))]}, "source"),
        ({"agents": [Agent("fixed", lambda trial: None)]}, "source"),
        ({"lines": tmp_path / "three-failures.json"}, "profit was 10.0"),
    ):
        with pytest.raises(InputError, match=message):
            compare(**{"agents": [fixed()], **change}, out=tmp_path, seeds=[2], resume=True)
    assert len(list(tmp_path.glob("runs/*/*/*"))) == 2


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="other files"):
        compare(agents=[fixed()], out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_users_text_stays_text(tmp_path, flowline):
    names = ["<b>x</b>", "[red]", r"$\x$", "=1+1"]
    failures = [{"name": name, "probability": 0.25, "repair_rate": 0.5} for name in names]
    path = tmp_path / "=<i>.json"
    path.write_text(json.dumps(changed(station2__failures=failures).to_dict()))
    compare(path, [fixed(name) for name in [*names, "../../up"]], out=tmp_path / "out", processes=1)

    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert not re.search("<b>x|<i>", page)
    with (tmp_path / "out/results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (rows[-2]["line"], rows[-2]["policy"]) == ("'=<i>", "'=1+1")
    assert len(list(tmp_path.glob("out/runs/*/*/seed-0"))) == 5
    for command in (["solve", path], ["information", path], ["report", tmp_path / "out"]):
        shown = flowline(*command).out
        assert all(name in shown for name in names)


@pytest.mark.parametrize(("seeds", "lines"), [(6, 1), (9, 1), (20, 1), (6, 4)])
def test_the_interval_over_seeds_covers_the_median(seeds, lines):
    """Gaps are skewed, and here a seed is equally lucky on every line."""
    draws = np.random.default_rng(0).lognormal(sigma=2, size=(300, seeds))
    intervals = [median_interval([row] * lines) for row in draws]
    assert 0.93 <= np.mean([low <= 1 <= high for low, high in intervals]) < 0.995


def test_statistics():
    assert median_interval([range(5)]) is median_interval([range(9), range(2)]) is None
    assert median_interval([range(1, 11)]) == (2, 9)  # from the tables of the sign test
    curve = [Checkpoint(steps, value, 0) for steps, value in [(10, 5), (20, 1), (30, 5), (40, 6)]]
    assert [steps_to_pass(curve, value) for value in (0, 2, 5, 6)] == [10, 30, 40, None]
    assert (median_steps([None, 3, 1]), median_steps([None, None, 1])) == (3, None)


def test_the_command_fits_a_buffer_and_records_it_but_a_stored_line_keeps_its_own(tmp_path, flowline):
    path = tmp_path / "cheap.json"
    path.write_text(json.dumps(changed(holding_cost=0.04).to_dict()))
    arguments = ["compare", path, "--algo=q-learning", "--steps=1000", "--out"]
    for seeds in ("0", "0-1"):
        shown = flowline(*arguments, tmp_path / "new", "--seeds", seeds)
    run = load_run(tmp_path / "new/runs/cheap/q-learning/seed-1")
    assert f"max_jobs = {run.line.max_jobs}" in run.buffer_note
    assert f"max_jobs = {run.line.max_jobs}," in shown.err
    assert re.search(r"q-learning .* 0 of 2 ", shown.out)  # no seed beats the simple rule
    assert max(map(len, shown.out.splitlines())) <= 100

    compare(path, "q-learning", steps=1000, out=tmp_path / "stored", fit_buffers=False)
    assert flowline(*arguments, tmp_path / "stored", "--seeds=1").status == 0
    assert load_run(tmp_path / "stored/runs/cheap/q-learning/seed-1").line.max_jobs == 252 > run.line.max_jobs
