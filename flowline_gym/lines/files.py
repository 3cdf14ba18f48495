"""Reading TOML, YAML and JSON files as editors really save them."""

import codecs
import json
import re
import tomllib
import warnings
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any

import yaml

from flowline_gym.errors import InputError, InputWarning
from flowline_gym.lines.fields import parse_number

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
MAX_YAML_NODES = 20_000  # aliases let a small file name a huge tree
SUFFIXES = (".toml", ".yaml", ".yml", ".json")

_TOO_DEEP = f"is nested more than {MAX_DEPTH} levels deep; flatten it"
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return table


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise ValueError(f"is too large: the limit is {MAX_BYTES // 1024} KiB")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"is not valid {encoding}; save it as UTF-8") from None
        text = raw.decode("cp1252", errors="replace")
        warnings.warn(
            f"{path} is not UTF-8, so it was read as Windows-1252; save it as UTF-8 if names look wrong",
            InputWarning,
            stacklevel=2,
        )
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # from text that was copied off a web page
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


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
    # TOML wants quotes round a key with a space in it; people leave them out.
    key = r"[A-Za-z]\w*+(?: \w++)++"
    text = re.sub(rf"(?m)^([ \t]*+(?:\[++[ \t]*+)?)({key})(?=[ \t]*[=\]])", r'\1"\2"', text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).partition(" (at ")
        if re.search("overwrite|twice|Duplicate", cause):
            cause = "this key is given twice; keep one"
        number = re.match(r"line (\d+)", place)
        raise _syntax_error(cause, text, int(number[1]) if number else len(text)) from None


def _typed(word: str, kind: str) -> Any:
    """An unquoted scalar as a boolean or a number. One that YAML would misread, such as 010, is refused."""
    if kind == "bool":
        return word.lower() in ("true", "yes", "on")
    digits = word.replace("_", "")
    try:
        number = parse_number(digits)
    except ValueError:
        if kind in ("int", "float"):
            raise
        return word
    return int(digits) if digits.lstrip("+-").isdecimal() else number


def _parse_yaml(text: str, typed: bool) -> Any:
    """Build plain data from YAML's node tree, leaving scalars as text.

    No constructor runs, and YAML 1.1's guesses (`no` is false, `010` is 8, `1:30` is 90) never apply.
    """
    brackets = (1 if each in "[{" else -1 for each in re.findall(r"[][{}]", text))
    if max(accumulate(brackets), default=0) > 4 * MAX_DEPTH:
        raise ValueError(_TOO_DEEP)  # PyYAML's scanner takes quadratic time over these
    nodes = 0

    def build(node: yaml.Node, depth: int) -> Any:
        nonlocal nodes
        nodes += 1
        if depth > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        if nodes > MAX_YAML_NODES:
            raise ValueError(f"is too large: it expands to over {MAX_YAML_NODES} values")
        kind = node.tag.removeprefix("tag:yaml.org,2002:")
        if kind not in ("map", "seq", "str", "int", "float", "bool", "null", "timestamp", "value"):
            raise _syntax_error(f"the tag {node.tag} is not allowed", text, node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            if kind == "null":
                return None
            try:
                return _typed(node.value, kind) if typed and not node.style else node.value
            except ValueError as error:
                raise _syntax_error(str(error), text, node.start_mark.line + 1) from None
        if isinstance(node, yaml.SequenceNode):
            return [build(item, depth + 1) for item in node.value]
        if not all(isinstance(key, yaml.ScalarNode) for key, _ in node.value):
            raise _syntax_error("a key must be plain text", text, node.start_mark.line + 1)
        table = _unique((key.value, build(value, depth + 1)) for key, value in node.value)
        return {**table.pop("<<"), **table} if isinstance(table.get("<<"), dict) else table

    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line_number = error.problem_mark.line + 1 if error.problem_mark else 1
        raise _syntax_error(f"{error.context or ''} {error.problem}".strip(), text, line_number) from None
    except yaml.YAMLError as error:
        raise ValueError(str(error).splitlines()[0]) from None
    return root and build(root, 0)
