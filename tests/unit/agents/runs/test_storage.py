"""Two commands on one folder, runs that must not be pooled, and writes that fail."""

import errno
import os
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from flowline_agents import Agent, compare, report
from flowline_baselines import ThresholdPolicy
from flowline_gym import InputError
from flowline_gym.lines.catalog import to_toml
from support import changed

AGENT = Agent("two", lambda trial: ThresholdPolicy(trial.line, 2))


def plant(folder, profit):
    (folder / "plant.toml").write_text(to_toml(changed("one-failure", profit=profit)), encoding="utf-8")
    return folder / "plant.toml"


def test_a_second_command_waits_and_is_then_refused_if_its_line_differs(tmp_path, monkeypatch):
    waiting, second = threading.Event(), []
    monkeypatch.setattr(
        warnings, "warn", lambda message, *_, **__: "waiting" in str(message) and waiting.set()
    )
    with ThreadPoolExecutor(1) as pool:

        def meanwhile(title, share):
            if not second:
                second.append(
                    pool.submit(compare, plant(tmp_path, 30), [AGENT], out=tmp_path / "out", seeds=[1])
                )
                assert waiting.wait(30)

        first = compare(plant(tmp_path, 10), [AGENT], out=tmp_path / "out", on_progress=meanwhile)
        with pytest.raises(InputError, match="profit was 10"):
            second[0].result()
    assert len(report(tmp_path / "out").runs) == len(first.runs) == 1


@pytest.mark.parametrize(
    ("profit", "steps", "cause"), [(30, None, "different lines"), (10, 5, "different budgets")]
)
def test_a_report_refuses_to_pool_unlike_runs(profit, steps, cause, tmp_path):
    compare(plant(tmp_path, 10), [AGENT], out=tmp_path / "a")
    compare(plant(tmp_path, profit), [AGENT], out=tmp_path / "b", seeds=[1], steps=steps)
    shutil.copytree(tmp_path / "b/runs", tmp_path / "a/runs", dirs_exist_ok=True)
    with pytest.raises(InputError, match=f"seed-0 and .*seed-1 .*{cause}"):
        report(tmp_path / "a")


def test_a_failed_write_names_its_file(tmp_path, monkeypatch, flowline):
    compare("one-failure", [AGENT], out=tmp_path)

    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    shown = flowline("report", tmp_path)
    assert (shown.status, "No space left" in shown.err, ".flowline-files.json" in shown.err) == (
        2,
        True,
        True,
    )
