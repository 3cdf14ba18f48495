"""A line's fields by path, such as "station2.failures.0.repair_rate"."""

from typing import Any

from flowline_gym.errors import InputError
from flowline_gym.lines.base_line import MEANS, BaseLine

_BARE_NAMES = ("repair_rate", "repair_phases", "failure_rate", "processing_rate", "phases", "machines")
_NOT_NUMBERS = (
    "name",
    "station",
    "format_version",
    "dispatch",
    "failures",
    "route",
    "stations",
    "station1",
    "station2",
)


def dotted(path: str) -> str:
    """A path with "[0]" written as ".0"."""
    return path.replace("[", ".").replace("]", "")


def last_name(path: str) -> str:
    """The field that a path ends in."""
    return path.rpartition(".")[2]


def stored_path(path: str) -> str:
    """The path under which a line keeps a field: a mean time is kept as its rate."""
    parent, dot, name = dotted(path).rpartition(".")
    return parent + dot + MEANS.get(name, name)


def by_path(line: BaseLine) -> dict[str, Any]:
    """Every number and name that a line's file would hold."""
    return _flattened(line.to_dict(), "")


def _flattened(table: Any, prefix: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        nested = isinstance(value, dict | list)
        found |= _flattened(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return found


def changes_for(line: BaseLine, field: str, value: float) -> dict[str, Any]:
    """The paths that a field stands for, each with its new value, as `line.updated` takes them.

    A bare name, such as "repair_rate", stands for that field wherever it occurs. When one probability
    changes, the station's others keep their ratios.
    """
    path, fields = dotted(field), by_path(line)
    parent, _, name = path.rpartition(".")
    if name in _NOT_NUMBERS:
        raise InputError(f"field: {field} is not a number of the line; try profit or failure_rate")
    stored = MEANS.get(name, name)
    if parent or stored not in _BARE_NAMES:
        paths = [path]
    else:
        owners = [each.rpartition(".")[0] for each in fields if each.endswith(f".{stored}")]
        can_fail = [owner for owner in owners if f"{owner}.failures.0.probability" in fields]
        paths = [f"{owner}.{name}" for owner in (can_fail if stored == "failure_rate" else owners)]
    if not paths:
        lacks = "no failures, so it has no" if stored != "phases" else "a route, so it has no"
        raise InputError(f"field: the line has {lacks} {field} to change")
    changes = dict.fromkeys(paths, value)
    if name == "probability" and path in fields:
        failures = parent.rpartition(".")[0] + "."
        others = {
            each: share
            for each, share in fields.items()
            if each.startswith(failures) and each.endswith(name) and each != path
        }
        total = sum(others.values()) or 1.0
        changes |= {each: (1 - value) * share / total for each, share in others.items()}
    return changes
