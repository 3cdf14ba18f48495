"""The benchmark's groups of lines, and the names and buffers of the lines that runs are asked for."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from flowline_agents.runs.storage import to_json
from flowline_baselines import fit_buffer
from flowline_gym import InputError, load_line
from flowline_gym.chain.size import check_size, within_limit
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import line_name
from flowline_gym.moved import moved_names

__getattr__ = moved_names(__name__)


class Group(NamedTuple):
    """A group of lines, with what agents see on them and the `Score` field that agents are judged by."""

    lines: tuple[str, ...]
    information: str = "full"
    measure: str = "gap"


LADDER = {
    "basic-lines": Group(
        (
            "one-failure",
            "three-failures",
            "three-failures-average",
            "parallel-two-failures",
            "rare-long-failures",
            "predictable-repair",
        )
    ),
    "unseen-lines": Group(tuple(f"random-{seed}" for seed in range(5))),
    "routes": Group(("three-stations", "two-layers", "mini-fab")),
    "hidden-types": Group(("hidden-breakdown",), "status", "attainable_gap"),
    "plant-scale": Group(("circuit-boards", "stamping"), measure="cost_gap"),
}
"""The benchmark: five groups of lines, each with what agents see and the gap that judges them."""
# The groups that have published results. No line is in two of them.
PUBLISHED_GROUPS = {
    **LADDER,
    "dispatch": Group(
        tuple(f"{name}-dispatch" for name in ("two-layers", "mini-fab", "three-coats", "mill-and-grind"))
    ),
    "targets": Group(
        tuple(f"{name}-target" for name in ("three-failures", "three-stations", "two-layers-dispatch"))
    ),
}
# All that commands know by name. The last has the built-in lines that are judged by their average reward.
GROUPS = {
    **PUBLISHED_GROUPS,
    "long-run": Group(
        (
            "three-failures-average",
            "mini-fab",
            "circuit-boards",
            "litho-etch",
            "mini-fab-dispatch",
            "mill-and-grind-dispatch",
        )
    ),
}


class Entry(NamedTuple):
    """A line to train on."""

    line: BaseLine
    information: str | None = None  # what its group hides, in place of each agent's own mode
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
    groups = LADDER.values() if line == "ladder" else [GROUPS[line]]
    return [
        (name, None if group.information == "full" else group.information)
        for group in groups
        for name in group.lines
    ]


def with_fitted_buffer(entry: Entry, fit: bool) -> Entry:
    """The entry with `fit_buffer`'s `max_jobs`, if that is asked for or the line is otherwise too large."""
    notes: list[str] = []
    line = fit_buffer(entry.line, notes.append) if fit or not within_limit(entry.line) else entry.line
    check_size(line)
    return Entry(line, entry.information, "".join(notes))
