"""What keeps these tests quick: none imports torch or JAX, starts a process, or draws a picture."""

import os
import platform
import subprocess
import sys

import pytest
import threadpoolctl
from matplotlib.figure import Figure

platform.processor()  # h5py asks for this as it loads. The first call starts a process, and is cached
threadpoolctl.threadpool_info()  # so does this, in older versions
HEAVY = {"torch", "jax"}


@pytest.fixture(autouse=True)
def stays_light(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("this test starts a process or draws a picture; move it to tests/integration")

    for owner, name in ((subprocess.Popen, "__init__"), (os, "fork"), (Figure, "__init__")):
        monkeypatch.setattr(owner, name, refuse, raising=False)
    loaded = HEAVY & sys.modules.keys()
    yield
    assert HEAVY & sys.modules.keys() == loaded, (
        "this test imports torch or JAX; move it to tests/integration"
    )
