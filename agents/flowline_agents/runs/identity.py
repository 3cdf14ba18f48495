"""Telling whether a training function has changed, by its code and by all the values that it has captured."""

import dis
import hashlib
import importlib.machinery
import inspect
import io
import os
import re
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle

from flowline_gym import __version__

UNREADABLE = "cannot be told"
FIELDS = ("source", "holds", "python", "release", "holds_ours")  # of a run's settings
_LIBRARIES = (
    "flowline_gym",
    "flowline_baselines",
    "flowline_agents",
    "gymnasium",
    "stable_baselines3",
    "torch",
)
_PACKAGE_FOLDERS = ("site-packages", "dist-packages")
_OURS = ("flowline_gym.", "flowline_baselines.", "flowline_agents.")
_VALUELESS = (ModuleType, type(threading.Lock()), type(threading.RLock()), io.IOBase)


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


def _is_users_file(name: str, file: str | None) -> bool:
    if not file or name.partition(".")[0] in _LIBRARIES:
        return False
    path = os.path.realpath(file)
    # A cluster's module system puts other environments' packages on the path, and `site` lists none of them.
    in_another_environment = any(part in _PACKAGE_FOLDERS for part in Path(path).parts)
    return not (in_another_environment or path.startswith(_installed_folders()))


def is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own, and not an installed library."""
    module = sys.modules.get(module_name or "__main__")
    if module is None or module_name in (None, "__main__"):
        return True
    return _is_users_file(module_name or "", vars(module).get("__file__"))


class CapturedValues:
    """Everything that a value reaches: the user's code, its globals and closures, and the state of objects.

    `digests` has a hash of the value itself, and one for each name that its code reads. They hold no line
    number or address, so they are the same in another process or notebook cell. `reach_ours` has the
    names whose values hold our own classes or functions, whose hashes may differ between our releases.
    """

    def __init__(self, value: Any) -> None:
        self.definitions: list[Any] = []  # the user's functions and classes
        self.attributes: list[tuple[Any, str, Any]] = []  # of the user's modules and classes, that are data
        self._order: dict[int, tuple[int, Any]] = {}  # also keeps each value alive, so that ids stay distinct
        self._named: list[tuple[str, Any]] = [("train", value)]
        parts: dict[str, list[str]] = {}
        self.reach_ours: set[str] = set()
        for name, held in self._named:  # the list grows meanwhile
            self._name = name
            self._unreadable = False
            digest = self._digest(held)
            parts.setdefault(name, []).append(UNREADABLE + digest if self._unreadable else digest)
        self.digests = {
            name: _hash(found)[:12] + (f", but some {UNREADABLE}" if UNREADABLE in "".join(found) else "")
            for name, found in parts.items()
        }

    def _digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str, bytes, type(...), range):
            return _hash(value)
        if type(value) in (tuple, frozenset):  # equal ones may or may not be the same object
            return _hash(self._parts(value))
        if id(value) in self._order:
            return f"again {self._order[id(value)][0]}"
        self._order[id(value)] = len(self._order), value
        try:
            return _hash(self._parts(value))
        except Exception:
            self._unreadable = True
            return type(value).__qualname__

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if isinstance(value, type | FunctionType) and str(value.__module__).startswith(_OURS):
            self.reach_ours.add(self._name)
        if kind in (set, frozenset):
            return ["set", *sorted(CapturedValues(each).digests["train"] for each in value)]
        if kind in (list, tuple, dict):
            return [kind.__name__, *map(self._digest, value.items() if kind is dict else value)]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_varnames, self._digest(value.co_consts)]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, _VALUELESS):
            return [kind.__name__, getattr(value, "__name__", "")]
        if hasattr(kind, "__array__") and (array := _numbers(value)) is not None:
            return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).digest()]
        return [self._digest(each) for each in _ingredients(value)]

    def _function(self, function: FunctionType) -> list[Any]:
        code, cells = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                cells[name] = cell.cell_contents
        if not is_users(function.__globals__.get("__name__")):
            return [function.__module__, function.__qualname__, self._digest(cells)]
        self.definitions.append(function)
        steps = [step for each in _nested(code) for step in dis.get_instructions(each)]
        words = list(dict.fromkeys(step.argval for step in steps if isinstance(step.argval, str)))
        read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        for name, held in cells.items():
            self._capture(None, name, held, words)
        for name in (word for word in words if word in read and word in function.__globals__):
            module = sys.modules.get(function.__globals__.get("__name__", ""))
            self._capture(module, name, function.__globals__[name], words)
        if {"environ", "getenv"} & set(words):
            self._named += [(f"${word}", os.environ[word]) for word in words if word in os.environ]
        imports = dict.fromkeys(step.argval for step in steps if step.opname == "IMPORT_NAME")
        self._named += [(name, text) for name in imports if (text := _users_text(name))]
        return [self._digest(each) for each in (code, function.__defaults__, function.__kwdefaults__)]

    def _capture(self, owner: Any, name: str, value: Any, words: list[str]) -> None:
        """Add a name that some code reads; for a module of the user's, the attributes that the code names."""
        self._named.append((name, value))
        if isinstance(value, ModuleType):
            for word in words if is_users(value.__name__) else ():
                if word in vars(value):
                    self._capture(value, word, vars(value)[word], [each for each in words if each != word])
        elif owner is not None and not isinstance(value, type) and not hasattr(value, "__get__"):
            self.attributes.append((owner, name, value))

    def _class(self, kind: type) -> list[Any]:
        if not is_users(kind.__module__):
            return [kind.__module__, kind.__qualname__]
        self.definitions.append(kind)
        for name, value in vars(kind).items():
            bookkeeping = name.startswith(("__", "_abc_")) and not isinstance(value, FunctionType)
            if not bookkeeping and not inspect.ismemberdescriptor(value):
                self._capture(kind, f"{kind.__name__}.{name}", value, [])
        return [kind.__qualname__, self._digest(kind.__bases__)]


def _hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode(errors="backslashreplace")).hexdigest()


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _nested(each)


def _numbers(value: Any) -> Any:
    """An array of any library as NumPy's, unless it holds objects or has labels."""
    array = (value.detach().cpu() if hasattr(value, "detach") else value).__array__()
    return None if array.dtype.hasobject or hasattr(value, "iloc") else array


def _ingredients(value: Any) -> list[Any]:
    """What an object would be rebuilt from."""
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property | cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if "__wrapped__" in dir(value):  # a static, class or cached function
        return [value.__wrapped__]
    if isinstance(value, Mapping):
        return [type(value), dict(value)]
    reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    return [list(each) if isinstance(each, Iterator) else each for each in reduced]


def _users_text(module_name: str) -> bytes | None:
    """The file of a user's module that a function imports only when it runs."""
    spec, path = None, None
    for part in module_name.split("."):
        if not (spec := importlib.machinery.PathFinder.find_spec(part, path)):
            return None
        path = list(spec.submodule_search_locations or [])
    return (
        Path(spec.origin).read_bytes()
        if spec and spec.origin and _is_users_file(module_name, spec.origin)
        else None
    )


def identity_of(train: Any, captured: CapturedValues, file_module: str | None = None) -> dict[str, Any]:
    """The `FIELDS` that identify a training function in its runs' settings.

    `file_module` is the module name that the function's file was loaded under, if it came from a file.
    """
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {
        "source": _source_digest(train, file_module),
        "holds": captured.digests,
        "holds_ours": sorted(captured.reach_ours),
        "python": python,
        "release": __version__,
    }


def _source_digest(function: Any, file_module: str | None) -> str:
    """A hash of a function's text and of the simple values in its closure. Older runs store only this."""
    bound = [getattr(function, "args", None), getattr(function, "keywords", None)]  # functools.partial
    function = getattr(function, "func", function)
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):
            bound += [cell.cell_contents] * isinstance(cell.cell_contents, int | float | str | tuple)
    code = getattr(function, "__code__", None)
    text = repr(code and (code.co_code, code.co_names, code.co_consts))
    if inspect.isroutine(function) or type(function).__module__ != file_module:
        with suppress(OSError, TypeError):
            text = inspect.getsource(function if inspect.isroutine(function) else type(function))
    shown = (
        re.sub(rf"(?<=[<']){re.escape(file_module)}\.", "<run_path>.", repr(bound))
        if file_module
        else repr(bound)
    )
    return hashlib.sha256(re.sub(r" at 0x[0-9a-fA-F]+", "", text + shown).encode()).hexdigest()[:16]


def what_changed(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """How the functions of two runs' settings differ, if they are known to."""
    differing = _differing(old, new) if _comparable(old, new) else []
    if names := [name for name in differing if not _may_differ_by_release(name, old, new)]:
        return f"its source or the values that it holds have changed, in {', '.join(names[:5])}"
    source_decides = bool(differing) or not _comparable(old, new)
    return "its source has changed" if source_decides and old.get("source") != new.get("source") else None


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [name for name in old["holds"] | new["holds"] if old["holds"].get(name) != new["holds"].get(name)]


def _may_differ_by_release(name: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether a value holds something of ours, which may have moved or gained a field since `old`."""
    return old.get("release") != new["release"] and name in new["holds_ours"]


def what_is_uncertain(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """Why the functions of two runs might differ although no change was found; None if they cannot."""
    if "holds" not in new:
        return None
    if not _comparable(old, new):
        return "they were stored by an earlier release or another Python, so only the source can be compared"
    if moved := [name for name in _differing(old, new) if _may_differ_by_release(name, old, new)]:
        return f"they were stored by another release, so the value of {', '.join(moved)} cannot be compared"
    names = [name for name, digest in new["holds"].items() if UNREADABLE in digest]
    return f"the value of {', '.join(names)} cannot be read" if names else None


def _comparable(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    return "holds" in old and "holds" in new and old["python"] == new["python"]
