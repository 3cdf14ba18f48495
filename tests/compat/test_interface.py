"""Every public name, argument, flag and env id that a release had is still there."""

import json
import sys

import pytest

from support import DATA

sys.path.append(str(DATA))

from stored_interface import interface


@pytest.mark.parametrize("release", [1, 2, 3, 4])
def test_todays_interface_holds_a_releases(release):
    then = json.loads((DATA / f"release-{release}-interface.json").read_text(encoding="utf-8"))
    now = interface()
    assert sorted(then["names"].keys() - now["names"].keys()) == []
    for name, arguments in then["names"].items():
        by_position = arguments["by position"]
        assert now["names"][name]["by position"][: len(by_position)] == by_position, name
        assert set(arguments["by name"]) <= set(now["names"][name]["by name"]), name
    for command, flags in then["flags"].items():
        assert set(flags) <= set(now["flags"][command]), command
    assert set(then["env ids"]) <= set(now["env ids"])
