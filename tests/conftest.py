import os
import sys

# Before NumPy and torch load: tests run in parallel, one thread each.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", SDL_VIDEODRIVER="dummy")

import gc
import pickle
import threading
import traceback
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from flowline_agents.execution.worker import Worker
from flowline_agents.reporting.render import images
from flowline_cli import main, output
from flowline_gym.lines.catalog import to_toml
from support import DISPATCHING

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# By default Python looks for cycles after every 700 new objects, which is slow once torch is loaded.
gc.set_threshold(50_000)
# The same for the processes that tests start. A run's worker takes its path from `sys.path`.
_STARTUP = str(Path(__file__).parent / "startup")
sys.path.append(_STARTUP)
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), _STARTUP]))


_run_apart, _one_at_a_time = Worker.run, threading.Lock()
_to_png, _to_pdf = images.to_png, images.to_pdf


def _run_here(worker, task, on_progress=lambda share: None):
    with _one_at_a_time:
        try:
            return pickle.loads(pickle.dumps(pickle.loads(task)(on_progress)))
        except Exception:
            return traceback.format_exc()


def pytest_collection_finish():
    gc.freeze()  # what has been imported stays, so the collector need not walk through it again


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """A new process and a report's pictures each take seconds, so only tests marked so get them."""
    Worker.run = _run_apart if item.get_closest_marker("processes") else _run_here
    has_pictures = item.get_closest_marker("pictures")
    images.to_png, images.to_pdf = (_to_png, _to_pdf) if has_pictures else [lambda plots: b""] * 2


@pytest.fixture(autouse=True)
def no_fork_beside_jax(monkeypatch):
    """JAX has threads, so a forked copy of its process may hang."""
    if "jax" in sys.modules and hasattr(os, "fork"):
        monkeypatch.setattr(
            os,
            "fork",
            lambda: pytest.fail("this test forks beside JAX; move it to tests/integration, outside gym/jax"),
        )


@pytest.fixture(autouse=True)
def data_sets_stay_out_of_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


@dataclass
class Output:
    status: int
    out: str
    err: str


@pytest.fixture
def flowline(capsys, monkeypatch):
    """Run the command in this process, with no progress lines, which depend on the machine's speed."""
    monkeypatch.setattr(output, "_QUIET_SECONDS", float("inf"))
    monkeypatch.setattr(output, "_SECONDS_BETWEEN_LOG_LINES", float("inf"))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return Output(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def dispatch_file(tmp_path):
    """A small line with dispatching, as a user's file."""
    (path := tmp_path / "press.toml").write_text(to_toml(DISPATCHING))
    return path
