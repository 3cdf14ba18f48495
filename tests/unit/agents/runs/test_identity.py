"""Which modules count as the user's own, and so are stored with a run."""

import sys
from types import ModuleType

import pytest
from flowline_agents.runs.identity import is_users


@pytest.mark.parametrize(
    ("folder", "own"),
    [
        ("project", True),
        ("my-site-packages-study", True),
        ("modules/sympy/lib/python3.11/site-packages", False),
        ("usr/lib/python3/dist-packages", False),
    ],
)
def test_a_library_of_another_environment_is_not_the_users_code(folder, own, tmp_path, monkeypatch):
    module = ModuleType("some_module")
    module.__file__ = str(tmp_path / folder / "some_module.py")
    monkeypatch.setitem(sys.modules, "some_module", module)
    assert is_users("some_module") == own
