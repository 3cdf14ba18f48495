"""Families: lines that differ only in their rates and prices, and so share states, spaces and γ."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from flowline_gym.errors import InputError, require_count
from flowline_gym.lines.base_line import MEANS, BaseLine
from flowline_gym.lines.catalog import LineLike, load_line
from flowline_gym.lines.fields import parse_number
from flowline_gym.lines.paths import by_path, changes_for, dotted, last_name, stored_path
from flowline_gym.lines.random_lines import hashed_uniform

_VARIABLE = ("profit", "holding_cost", "processing_rate", "failure_rate", "repair_rate", "probability")
_SHAPE = ("machines", "phases", "repair_phases", "max_jobs")
_DISCOUNT = ("discount_rate", "uniformization_rate")
_BOUNDS = ("max_jobs", "uniformization_rate")  # their defaults follow the other fields, and may be raised
_LARGER_WHEN_LOW = ("holding_cost", *MEANS)  # the other fields raise those defaults when they are high
_MOST_LINES = 100_000

Range = tuple[float, float]


def line_family(
    line: LineLike, vary: Mapping[str, Sequence[float]], count: int, seed: int = 0
) -> list[BaseLine]:
    """Draw lines that differ in rates and prices, but share their states, spaces and γ.

    `max_jobs` and `uniformization_rate` are fixed from the ranges, and not from the draws. Families with the
    same `line` and `vary` therefore fit each other, whatever their `count` and `seed`. A plant's default
    buffer can be vast, so give such a line a `max_jobs` first.

    Any rate, mean time or price may vary, and one failure's probability at each station. Counts of machines,
    phases and jobs cannot, since they decide the states. Nor can `discount_rate`, which decides γ.

    Args:
        line: anything that `load_line` takes.
        vary: a (low, high) range for each field to draw, log-uniformly. A field is a path such as
            "station2.failures.0.repair_rate", or a bare name such as "repair_rate", which sets that field to
            one value wherever it occurs. When a probability is drawn, the others keep their ratios.
        count: how many lines. A smaller count gives the first lines of a larger one.
        seed: gives the same family in every release.

    Returns:
        The list of lines.
    """
    require_count("count", count)
    require_count("seed", seed, least=0)
    if count > _MOST_LINES:
        raise InputError(f"count: must be at most {_MOST_LINES:,}, not {count:,}")
    base = load_line(line)
    ranges = _checked_ranges(base, vary)
    least, most = (_corner(base, ranges, largest) for largest in (False, True))
    fixed = {
        name: max(ends) for name in _BOUNDS if len(ends := {getattr(least, name), getattr(most, name)}) > 1
    }

    def member(number: int) -> BaseLine:
        values = {field: _draw(f"{int(seed)} {number} {field}", *ends) for field, ends in ranges.items()}
        return base.updated(_changes(base, values) | fixed)

    return [member(number) for number in range(count)]


def _draw(name: str, low: float, high: float) -> float:
    """Log-uniform, to six digits, so that no machine's rounding shows."""
    drawn = float(f"{low * (high / low) ** hashed_uniform(f'family {name}'):.6g}")
    return min(max(drawn, low), high)


def _changes(line: BaseLine, values: Mapping[str, float]) -> dict[str, Any]:
    return {
        path: new for field, value in values.items() for path, new in changes_for(line, field, value).items()
    }


def _corner(line: BaseLine, ranges: Mapping[str, Range], largest: bool) -> BaseLine:
    """The line within the ranges that needs the largest buffer and Λ, or the smallest."""
    values = {
        field: ends[largest != (last_name(field) in _LARGER_WHEN_LOW)] for field, ends in ranges.items()
    }
    try:
        return line.updated(_changes(line, values))
    except InputError as error:
        raise InputError(f"vary: at the ends of the ranges, {error}") from None


def _checked_ranges(line: BaseLine, vary: Any) -> dict[str, Range]:
    if not isinstance(vary, Mapping):
        raise InputError(f'vary: must map fields to ranges, as in {{"holding_cost": (0.2, 1)}}, not {vary!r}')
    ranges: dict[str, Range] = {}
    set_by: dict[str, str] = {}
    for given, ends in vary.items():
        field = dotted(str(given))
        if last_name(field) in _SHAPE + _DISCOUNT:
            shared = "their states" if last_name(field) in _SHAPE else "γ"
            raise InputError(f"vary: {field} cannot vary, as a family's lines share {shared}")
        if field in ("profit", "holding_cost"):
            line.refuse_target(f"vary: {field}", "vary its rates")
        if field == "min_throughput":
            raise InputError("vary: min_throughput cannot vary, as a family's lines share their cost_limit")
        ranges[field] = _checked_range(field, ends)
        for path in map(stored_path, changes_for(line, field, ranges[field][0])):
            if path in set_by:
                raise InputError(f"vary: {set_by[path]} and {given} both set {path}; keep one")
            set_by[path] = given
    return ranges


def _checked_range(field: str, ends: Any) -> Range:
    if isinstance(ends, str | Mapping) or not isinstance(ends, Iterable) or len(ends := list(ends)) != 2:
        raise InputError(f"vary: {field}: must be a range (low, high), not {ends!r}")
    try:
        low, high = map(parse_number, ends)
    except ValueError as error:
        raise InputError(f"vary: {field}: {error}") from None
    if not 0 < low <= high:
        raise InputError(
            f"vary: {field}: draws are log-uniform, so need 0 < low ≤ high, not {low:g} and {high:g}"
        )
    if last_name(field) == "probability" and high > 1:
        raise InputError(f"vary: {field}: a probability is at most 1, not {high:g}")
    return low, high


def loaded_lines(lines: Any) -> list[BaseLine]:
    """A list of anything that `load_line` takes, loaded."""
    if isinstance(lines, str | os.PathLike | Mapping | BaseLine) or not isinstance(lines, Iterable):
        raise InputError(
            f"lines: must be a list of lines, as line_family returns, not {type(lines).__name__}"
        )
    loaded = []
    for number, line in enumerate(lines):
        try:
            loaded.append(load_line(line))
        except InputError as error:
            raise InputError(f"lines[{number}]: {error}") from None
    if not loaded:
        raise InputError("lines: is empty; give at least one")
    return loaded


def as_family(lines: Sequence[BaseLine], like: BaseLine | None = None) -> tuple[BaseLine, ...]:
    """The lines with one `max_jobs` and one Λ: those of `like`, or else any that is given, or the largest.

    Only defaults are changed, and only upwards. Lines that differ in any other way than their rates and
    prices are refused.
    """
    model, whose = (like, "the env") if like else (lines[0], "lines[0]")
    shape = _shape(model)
    for number, line in enumerate(lines):
        if difference := _difference(_shape(line), shape):
            field, own, other = difference
            raise InputError(
                f"lines[{number}]: {field} is {own}, but {other} in {whose}; "
                "a family's lines share their states and γ, so only rates and prices may differ"
            )
    shared = {name: getattr(like, name) if like else _shared(lines, name) for name in _BOUNDS}
    return tuple(_with(shared, line, number) for number, line in enumerate(lines))


def _shared(lines: Sequence[BaseLine], name: str) -> float:
    given = [value for line in lines if (value := getattr(line, f"given_{name}"))]
    return given[0] if given else max(getattr(line, name) for line in lines)


def _with(shared: Mapping[str, float], line: BaseLine, number: int) -> BaseLine:
    changes = {name: value for name, value in shared.items() if getattr(line, name) != value}
    for name, value in changes.items():
        own, given = getattr(line, name), getattr(line, f"given_{name}")
        if given or own > value * (1 + 1e-12):
            raise InputError(
                f"lines[{number}]: {name} {'is' if given else 'defaults to'} {own:.12g}, but the family's is "
                f"{value:.12g}; give every line the same {name}, or draw them all from the same ranges"
            )
    return line.updated(changes) if changes else line


def _shape(line: BaseLine) -> dict[str, Any]:
    """All that lines must have in common, with the lengths of lists before what they hold."""
    fields = line.to_dict()
    lengths = {name: f"a list of {len(value)}" for name, value in fields.items() if isinstance(value, list)}
    stations = [path.removesuffix(".machines") for path in by_path(line) if last_name(path) == "machines"]
    for path, station in zip(stations, line.machine_groups.values(), strict=True):
        lengths[f"{path}.failures"] = f"a list of {len(station.failures)}"
    free = (*_VARIABLE, *_BOUNDS, "format_version")
    fixed = {
        path: value
        for path, value in by_path(line).items()
        if last_name(path) not in free and not (".failures." in path and last_name(path) == "name")
    }
    return {"route": "not given", "dispatch": False, "min_throughput": None, **lengths, **fixed}


def _difference(own: Mapping[str, Any], other: Mapping[str, Any]) -> tuple[str, Any, Any] | None:
    return next(((path, own[path], other.get(path)) for path in own if own[path] != other.get(path)), None)


def variable_fields(line: BaseLine) -> list[str]:
    """The paths of a line's rates and prices."""
    return [path for path in by_path(line) if last_name(path) in _VARIABLE]


def varied_fields(lines: Sequence[BaseLine]) -> tuple[str, ...]:
    """The rates and prices in which a family's lines differ, in the order of a line file."""
    tables = [by_path(line) for line in lines]
    return tuple(path for path in variable_fields(lines[0]) if len({table[path] for table in tables}) > 1)
