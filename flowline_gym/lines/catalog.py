"""Built-in lines, and `load_line`, through which every `line` argument passes."""

import csv
import json
import os
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from flowline_gym.errors import InputError, suggest
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import letters
from flowline_gym.lines.files import read_table
from flowline_gym.lines.line import Line
from flowline_gym.lines.random_lines import random_line
from flowline_gym.lines.route_line import RouteLine

LineLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | BaseLine

DEFAULT_LINE = "three-failures"
_FOLDER = Path(__file__).parent


def load_line(line: LineLike = DEFAULT_LINE) -> BaseLine:
    """Read and check a line. Bad input raises `InputError`, which names the file, the field and the cause.

    A file may be UTF-8, UTF-16 or UTF-32, with any line endings. Keys may have any letter case, with spaces
    or hyphens, and numbers may be in quotes. Probabilities that sum to within 0.005 of 1, or within 0.02 if
    all are equal, are renormalised with an `InputWarning`.

    These are refused: a number such as `1,000`, `0,5` or `010`; a repeated or unknown key; both a rate and
    its mean time; and a file of over 256 KiB or 16 levels, or with a YAML tag that names Python code.

    Args:
        line: a built-in name, the path of a TOML, YAML or JSON file, a dict of fields, or a line.

    Returns:
        A `Line`; or, if it has a route, a `RouteLine`.
    """
    if isinstance(line, BaseLine):
        return line
    if isinstance(line, Mapping):
        return _from_fields(line)
    if not isinstance(line, str | os.PathLike):
        raise InputError(f"line: must be a built-in name, a path, a dict or a Line, not {line!r}")
    if isinstance(line, str) and line in builtin_lines(tables=True):
        return _builtin(line)
    if isinstance(line, str) and (drawn := re.fullmatch(r"random-(\d{1,18})", line, re.ASCII)):
        return random_line(int(drawn[1]))
    path = Path(line).expanduser()
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        hint = "check the path" if path.suffix else suggest(line, builtin_lines())
        raise InputError(f"line: {str(line)!r} is neither a file nor a built-in line; {hint}")
    fields = read_table(path)
    try:
        return _from_fields(fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_fields(fields: Mapping[str, Any]) -> BaseLine:
    kind = RouteLine if {"route", "stations"} & set(map(letters, fields)) else Line
    return kind(**{str(key): value for key, value in fields.items()})


@cache
def builtin_lines(*, tables: bool = False) -> tuple[str, ...]:
    """List the lines that come with the package.

    Args:
        tables: whether to list the rows of the paper's tables too.

    Returns:
        Names that `load_line` takes.
    """
    names = sorted(path.stem for path in _FOLDER.glob("*.toml"))
    return (*names, *table_rows(1), *table_rows(2)) if tables else tuple(names)


@cache
def table_rows(table: int) -> dict[str, dict[str, str]]:
    """The printed rows of the paper's Table I or II, by line name (`table1-01` and so on)."""
    with (_FOLDER / f"table{table}.csv").open(encoding="utf-8", newline="") as file:
        return {f"table{table}-{number:02}": row for number, row in enumerate(csv.DictReader(file), start=1)}


@cache
def _builtin(name: str) -> BaseLine:
    if name in builtin_lines():
        return _from_fields(read_table(_FOLDER / f"{name}.toml"))
    discounted = name in table_rows(1)
    row = table_rows(1 if discounted else 2)[name]
    shared = {
        "machines": 2,
        "failure_rate": row["failure_rate"],
        "failures": [{"name": "down", "probability": 1, "repair_rate": row["repair_rate"]}],
    }
    return Line(
        profit=10,
        holding_cost=0.3,
        discount_rate=0.1 if discounted else 0,
        station1={"processing_rate": row["rate1"], **shared},
        station2={"processing_rate": row["rate2"], **shared},
    )


def summary(name: str) -> str:
    """One sentence on a built-in line: the comment that opens its file."""
    if name not in builtin_lines():
        return f"Row {int(name[-2:])} of the paper's Table {'I' * int(name[5])}."
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")


def line_name(line: LineLike) -> str:
    """A short name for reports: the built-in name, the file's stem, or "line"."""
    return Path(line).stem if isinstance(line, str | os.PathLike) else "line"


def to_toml(line: BaseLine) -> str:
    """The line as a file to edit."""
    return "\n".join(_toml_rows(line.to_dict())) + "\n"


def _toml_rows(table: dict[str, Any]) -> list[str]:
    """Plain values, then lists of flat tables, then sections: the order that TOML needs."""
    rows, lists, sections = [], [], []
    for key, value in table.items():
        if isinstance(value, dict):
            sections += ["", f"[{key}]", *_toml_rows(value)]
        elif not isinstance(value, list):
            rows.append(f"{key} = {json.dumps(value, ensure_ascii=False)}")
        elif any(isinstance(part, list) for each in value for part in each.values()):
            sections += [row for each in value for row in ("", f"[[{key}]]", *_toml_rows(each))]
        elif value:
            lists += [f"{key} = [", *(f"  {{ {', '.join(_toml_rows(each))} }}," for each in value), "]"]
    return rows + lists + sections
