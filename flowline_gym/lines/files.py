"""Reading TOML, YAML and JSON files of settings."""

import io
import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from flowline_gym.errors import InputError
from flowline_gym.lines.fields import parse_number

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
MAX_VALUES = 20_000  # YAML's aliases let a small file name a huge tree
SUFFIXES = (".toml", ".yaml", ".yml", ".json")

_TOO_DEEP = f"is nested more than {MAX_DEPTH} levels deep; flatten it"
_TOO_LARGE = f"is too large: it expands to over {MAX_VALUES} values"


def read_table(path: Path, *, typed: bool = False) -> dict[str, Any]:
    """Parse a file of settings, chosen by its suffix. Every error starts with the path.

    YAML's scalars stay text, unless `typed` asks for numbers and booleans.
    """
    suffix = path.suffix.lower()
    try:
        if suffix not in SUFFIXES:
            raise ValueError(f"the file name must end in one of {', '.join(SUFFIXES)}")
        text = _read_text(path)
        parse = {".toml": _parse_toml, ".json": _parse_json}.get(suffix)
        table = parse(text) if parse else _parse_yaml(text, typed)
        if not isinstance(table, dict):
            raise ValueError("must hold a table of fields")
        _check_size(table)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 or UTF-16 text; save it as UTF-8") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return table


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise ValueError(f"is too large: the limit is {MAX_BYTES // 1024} KiB")
    # Notepad may write a byte-order mark, and PowerShell's `>` writes UTF-16.
    text = io.TextIOWrapper(io.BytesIO(raw), json.detect_encoding(raw)).read()
    return text.replace("\N{NO-BREAK SPACE}", " ")  # from text that was copied off a web page


def _check_size(table: dict[str, Any]) -> None:
    """Refuse data that is too deep, or that has too many values once every alias is followed."""
    pending: list[tuple[Any, int]] = [(table, 0)]
    for _ in range(MAX_VALUES):
        if not pending:
            return
        value, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        if isinstance(value, dict | list):
            pending += [(part, depth + 1) for part in (value.values() if isinstance(value, dict) else value)]
    raise ValueError(_TOO_LARGE)


def _syntax_error(cause: str, text: str, line_number: int) -> ValueError:
    """Quote the line at fault, which names the field when the parser cannot."""
    lines = text.rstrip().split("\n")
    line_number = min(line_number, len(lines))
    line = lines[line_number - 1].strip()
    if re.search(r"\d,\d", line):
        cause += "; a number with a comma is ambiguous, so write 1000 or 1.5"
    return ValueError(f"line {line_number}, {line[:120]!r}: {cause}")


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{key!r} is given twice; keep one")
        table[key] = value
    return table


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise _syntax_error(error.msg, text, error.lineno) from None


def _parse_toml(text: str) -> Any:
    if re.search(rf"""(?:\.[ \t]*+[\w"'-]++[ \t]*+){{{MAX_DEPTH}}}""", text):
        raise ValueError(_TOO_DEEP)  # tomllib takes quadratic time over a long dotted key
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).partition(" (at ")
        if re.search("overwrite|twice|Duplicate", cause):
            cause = "this key is given twice; keep one"
        elif cause.startswith(("Expected '='", "Expected ']")):
            cause += "; write a key with underscores, and not spaces"
        number = re.match(r"line (\d+)", place)
        raise _syntax_error(cause, text, int(number[1]) if number else len(text)) from None


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text, so YAML 1.1's guesses (`no` is false, `010` is 8, `1:30` is 90) never apply."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        _unique((key.value, value) for key, value in node.value if isinstance(key, yaml.ScalarNode))
        return node

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        if len(node.value) > MAX_VALUES:  # merges of merges multiply
            raise ValueError(_TOO_LARGE)


class _TypedLoader(_TextLoader):
    """Reads booleans, and numbers in plain decimals, with or without an exponent."""

    def construct_number(self, node: Any) -> float:
        digits = node.value.replace("_", "")
        try:
            number = parse_number(digits)
        except ValueError as error:
            raise yaml.MarkedYAMLError(problem=str(error), problem_mark=node.start_mark) from None
        return int(digits) if digits.lstrip("+-").isdecimal() else number


_TAG = "tag:yaml.org,2002:"
_STANDARD = yaml.SafeLoader.yaml_constructors
for _kind in ("int", "float", "bool", "timestamp", "value"):
    _TextLoader.add_constructor(_TAG + _kind, _STANDARD[_TAG + "str"])
_TypedLoader.add_constructor(_TAG + "bool", _STANDARD[_TAG + "bool"])
_TypedLoader.add_constructor(_TAG + "int", _TypedLoader.construct_number)
_TypedLoader.add_constructor(_TAG + "float", _TypedLoader.construct_number)
_TypedLoader.add_implicit_resolver(_TAG + "float", re.compile(r"[-+]?[\d.]+[eE][-+]?\d+$"), None)


def _parse_yaml(text: str, typed: bool) -> Any:
    try:
        return yaml.load(text, _TypedLoader if typed else _TextLoader)
    except yaml.MarkedYAMLError as error:
        line_number = error.problem_mark.line + 1 if error.problem_mark else 1
        raise _syntax_error(f"{error.context or ''} {error.problem}".strip(), text, line_number) from None
    except yaml.YAMLError as error:
        raise ValueError(str(error).splitlines()[0]) from None
