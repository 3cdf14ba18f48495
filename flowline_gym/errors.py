"""The error and the warning that bad or doubtful input raises."""

import difflib
import importlib.util
import inspect
import json
import warnings
from collections.abc import Iterable
from importlib import metadata
from numbers import Integral, Real
from typing import Any
from urllib.parse import unquote, urlparse

import numpy as np


class InputError(ValueError):
    """Input that cannot be used. The message names the field and says what to change."""


class InputWarning(UserWarning):
    """Input that was used after a small repair, such as renormalising probabilities."""


def warn(message: str) -> None:
    """Raise an `InputWarning` at the user's own line, however deep the call."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("flowline_", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, InputWarning, stacklevel=level)


def suggest(word: object, known: Iterable[str]) -> str:
    """Point from a wrong word to the nearest right one, or list the right ones if none is near."""
    options = list(known)
    nearest = difflib.get_close_matches(str(word), options, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(options)}"


def require_choice(field: str, value: object, known: Iterable[str]) -> None:
    """Refuse a value that is not one of the known words."""
    options = list(known)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{field}: {value!r} is unknown; {suggest(value, options)}")


def require_count(field: str, value: Any, least: int = 1) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{field}: must be a whole number of at least {least}, not {value!r}")


def checked_flag(field: str, value: Any) -> bool:
    """The value as a `bool`, refused unless it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{field}: must be True or False, not {value!r}")
    return bool(value)


def require_discount(gamma: Any) -> None:
    """Refuse a discount per step that is not a number from 0 to 1."""
    if isinstance(gamma, bool) or not isinstance(gamma, Real) or not 0 <= float(gamma) <= 1:
        raise InputError(f"gamma: must be a number from 0 to 1, not {gamma!r}")


def require_extra(extra: str, module: str) -> None:
    """Refuse to go on without an optional dependency, saying how to get it."""
    try:
        found = importlib.util.find_spec(module) is not None
    except ImportError:
        found = False
    if not found:
        raise InputError(
            f"this needs the `{extra}` extra, because {module} is not installed; run: "
            f"{_install_command(extra)}"
        )


def _install_command(extra: str) -> str:
    """For an editable clone, its own extra. Otherwise the extra's packages, which suits any other source."""
    try:
        installed = metadata.distribution("flowline-gym")
    except metadata.PackageNotFoundError:
        return f'pip install ".[{extra}]" in the source folder'
    source = json.loads(installed.read_text("direct_url.json") or "{}")
    if source.get("dir_info", {}).get("editable"):
        return f'pip install -e "{unquote(urlparse(source["url"]).path)}[{extra}]"'
    wanted = [each.partition(";") for each in installed.requires or ()]
    return "pip install " + " ".join(f'"{name.strip()}"' for name, _, marker in wanted if extra in marker)
