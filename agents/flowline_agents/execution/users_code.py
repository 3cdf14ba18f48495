"""What a user's training function is made of: its source, and the user's own definitions that it reaches."""

import gc
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any, NamedTuple

from flowline_gym.envs.introspection import is_users_module


class Reach(NamedTuple):
    """The parts of the user's own modules that a function can get at."""

    definitions: list[Any]  # functions and classes
    data: list[tuple[Any, str, Any]]  # a module or class, the name of one of its attributes, and its value


def reach_of(function: Any) -> Reach:
    """Follow a function's globals, its closure and its objects' state, as far as the user's code goes."""
    reach, seen, pending = Reach([], []), {}, [function]
    while pending:
        value = pending.pop()
        if id(value) in seen or isinstance(value, ModuleType | FrameType):
            continue
        seen[id(value)] = value  # which keeps it alive, so that ids stay distinct
        if not isinstance(value, type | FunctionType):
            pending += gc.get_referents(value)
            continue
        if isinstance(value, FunctionType):
            pending += [value.__closure__, value.__defaults__, value.__kwdefaults__]
        if is_users_module(value.__module__):
            reach.definitions.append(value)
            pending += getattr(value, "__bases__", ())
            for owner, name, held in _attributes_read_by(value):
                pending.append(held)
                if (
                    owner is not None
                    and not isinstance(held, type | ModuleType)
                    and not hasattr(held, "__get__")
                ):
                    reach.data.append((owner, name, held))
    return reach


def _attributes_read_by(definition: type | FunctionType) -> Iterator[tuple[Any, str, Any]]:
    """The owner, name and value of a class's attributes, or of the globals that a function names."""
    if isinstance(definition, type):
        for name, held in vars(definition).items():
            if isinstance(held, FunctionType) or not name.startswith(("__", "_abc_")):
                yield definition, name, held
        return
    names, namespace = set(_names_in(definition.__code__)), definition.__globals__
    for name in sorted(names & namespace.keys()):
        yield sys.modules.get(namespace.get("__name__", "")), name, (held := namespace[name])
        if isinstance(held, ModuleType) and is_users_module(held.__name__):
            yield from ((held, inner, vars(held)[inner]) for inner in sorted(names & vars(held).keys()))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def source_digest(function: Any, file_module: str | None = None) -> str:
    """A hash of a training function's own text, and of the plain arguments that it was made with.

    `file_module` is the name that the function's file was loaded under, if it came from a file.
    """
    bound = [getattr(function, "args", None), getattr(function, "keywords", None)]  # functools.partial
    function = getattr(function, "func", function)
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # an empty cell
            if isinstance(cell.cell_contents, int | float | str | tuple):
                bound.append(cell.cell_contents)
    code = getattr(function, "__code__", None)
    text = repr(code and (code.co_code, code.co_names, code.co_consts))
    if inspect.isroutine(function) or type(function).__module__ != file_module:
        with suppress(OSError, TypeError):  # as for a function that was typed at a prompt
            text = inspect.getsource(function if inspect.isroutine(function) else type(function))
    arguments = repr(bound)
    if file_module:
        arguments = re.sub(rf"(?<=[<']){re.escape(file_module)}\.", "<run_path>.", arguments)
    return hashlib.sha256(re.sub(r" at 0x[0-9a-fA-F]+", "", text + arguments).encode()).hexdigest()[:16]
