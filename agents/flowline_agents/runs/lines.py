"""The lines that runs are asked for: the benchmark's groups, the lines' names, and their buffers."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from flowline_agents.runs.storage import to_json
from flowline_baselines import fit_buffer
from flowline_gym import SUITE, InputError, load_line
from flowline_gym.chain.size import check_size, within_limit
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import line_name


class Rung(NamedTuple):
    """A group of lines, with what agents see on them and the `Score` field that agents are judged by."""

    lines: tuple[str, ...]
    information: str = "full"
    measure: str = "gap"


_OLD_NAMES = {"suite": "basic-lines", "paper-lines": "basic-lines"}


class _Groups(dict[str, Rung]):
    """Groups of lines by name. An old name finds its group, and is not listed."""

    def __missing__(self, name: str) -> Rung:
        return self[_OLD_NAMES[name]]

    def __contains__(self, name: Any) -> bool:
        return super().__contains__(_OLD_NAMES.get(name, name))

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(_OLD_NAMES.get(name, name), default)


LADDER = _Groups(
    {
        "basic-lines": Rung(SUITE),
        "unseen-lines": Rung(tuple(f"random-{seed}" for seed in range(5))),
        "routes": Rung(("three-stations", "two-layers", "mini-fab")),
        "hidden-types": Rung(("hidden-breakdown",), "status", "attainable_gap"),
        "plant-scale": Rung(("circuit-boards", "stamping"), measure="cost_gap"),
    }
)
"""The benchmark: five groups of lines, each with what agents see and the gap that judges them."""
_DISPATCH = Rung(
    tuple(f"{name}-dispatch" for name in ("two-layers", "mini-fab", "three-coats", "mill-and-grind"))
)
_TARGETS = Rung(
    tuple(f"{name}-target" for name in ("three-failures", "three-stations", "two-layers-dispatch"))
)
PUBLISHED_GROUPS = _Groups(
    {**LADDER, "dispatch": _DISPATCH, "targets": _TARGETS}
)  # no line is in two of them
# The built-in lines that are judged by their average reward.
_LONG_RUN = Rung(
    (
        "three-failures-average",
        "mini-fab",
        "circuit-boards",
        "litho-etch",
        "mini-fab-dispatch",
        "mill-and-grind-dispatch",
    )
)
GROUPS = _Groups({**PUBLISHED_GROUPS, "long-run": _LONG_RUN})  # all that commands know by name


class Entry(NamedTuple):
    """A line to train on."""

    line: BaseLine
    information: str | None = None  # what its rung hides, in place of each agent's own mode
    buffer_note: str = ""


def named_lines(lines: Any) -> dict[str, Entry]:
    """Lines by their names in a report. "ladder" and the name of a group stand for all of their lines."""
    given = [lines] if isinstance(lines, str | os.PathLike | Mapping | BaseLine) else list(lines)
    named: dict[str, Entry] = {}
    for each, information in (pair for line in given for pair in _expanded(line)):
        entry, name = Entry(load_line(each), information), line_name(each)
        if not isinstance(each, str | os.PathLike):
            name += "-" + hashlib.sha256(to_json(entry.line.to_dict())).hexdigest()[:6]
        if named.setdefault(name, entry) != entry:
            raise InputError(
                f"lines: two different lines are both called {name!r}; rename one file, or give only one"
            )
    if not named:
        raise InputError("lines: give at least one")
    return named


def _expanded(line: Any) -> list[tuple[Any, str | None]]:
    if not isinstance(line, str) or not (line == "ladder" or line in GROUPS):
        return [(line, None)]
    rungs = LADDER.values() if line == "ladder" else [GROUPS[line]]
    return [
        (name, None if rung.information == "full" else rung.information)
        for rung in rungs
        for name in rung.lines
    ]


def sized(entry: Entry, fit: bool) -> Entry:
    """The entry with `fit_buffer`'s `max_jobs`, if that is asked for or the line is otherwise too large."""
    notes: list[str] = []
    line = fit_buffer(entry.line, notes.append) if fit or not within_limit(entry.line) else entry.line
    check_size(line)
    return Entry(line, entry.information, "".join(notes))
