"""Stacks of wrappers: finding their layers, and pickling them faithfully whatever they hold."""

import copy
import inspect
import io
import logging
import mmap
import pickle
import queue
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from types import FunctionType, GeneratorType, ModuleType
from typing import Any

import cloudpickle

from flowline_gym.envs.introspection import callers_locals, is_users_module
from flowline_gym.envs.shared_memory import MemoryMap
from flowline_gym.envs.task import Task

LOCKS: dict[type, Callable[[], Any]] = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
}
LIVE_MODULES = ("concurrent.", "multiprocessing.", "asyncio.", "subprocess")  # a copy of these would hang


def is_env(thing: Any) -> bool:
    """Whether something can be reset and stepped."""
    return hasattr(type(thing), "step") and hasattr(type(thing), "reset") and hasattr(thing, "__dict__")


def is_core(layer: Any) -> bool:
    """Whether a layer is the Flowline env itself."""
    return isinstance(vars(layer).get("task"), Task) and hasattr(type(layer), "hook")


def layers_of(env: Any) -> list[Any]:
    """An env and every env that it holds, outermost first."""
    found = {id(env): env}

    def visit(layer: Any) -> None:
        for value in () if is_core(layer) else list(vars(layer).values()):
            for inner in value if isinstance(value, list | tuple) else [value]:
                if not is_env(inner):
                    break
                if id(inner) not in found:
                    found[id(inner)] = inner
                    visit(inner)

    visit(env)
    return list(found.values())


def time_limit_of(layers: Iterable[Any]) -> int | None:
    """The fewest steps after which Gymnasium's `TimeLimit`, or our vector env, truncates an episode."""
    limits = (
        vars(layer).get(name) for layer in layers for name in ("_max_episode_steps", "max_episode_steps")
    )
    return min((limit for limit in limits if isinstance(limit, int) and limit > 0), default=None)


def pickled_around(core: Any) -> bytes | str:
    """The whole stack that a worker process runs around `core`, pickled; or the reason why it cannot be."""
    stacks = [
        [core],
        *(layers_of(value) for names in callers_locals() for value in names.values() if is_env(value)),
    ]
    outermost = max((layers for layers in stacks if any(each is core for each in layers)), key=len)[0]
    try:
        return pickled(outermost)
    except Exception as error:
        return str(error)


def pickled(env: Any, substitutes: Mapping[int, Any] | None = None) -> bytes:
    """A stack for another process. `substitutes` gives, by id, what to put in place of some layers."""
    file = io.BytesIO()
    pickler = _Pickler(file, substitutes or {})
    pickler.dump(env)
    pickler.memory.refuse_overlaps()
    return file.getvalue()


class Silent:
    """Stands in for a recorder: it takes any call, and does nothing. Stored envs name this class."""

    def __getattr__(self, name: str) -> "Silent":
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *args: Any, **kwargs: Any) -> "Silent":
        return self


class _Pickler(cloudpickle.Pickler):
    """Pickles round what cannot be pickled: a lock becomes a new lock, and an output falls silent."""

    def __init__(self, file: io.BytesIO, substitutes: Mapping[int, Any]) -> None:
        super().__init__(file, protocol=5)
        self.substitutes, self.memory = substitutes, MemoryMap()

    def reducer_override(self, thing: Any) -> Any:
        if id(thing) in self.substitutes:
            return same, (self.substitutes[id(thing)],)
        if isinstance(thing, type | FunctionType | ModuleType):
            return super().reducer_override(thing)
        if as_view := self.memory.note(thing):
            return as_view
        if type(thing) in LOCKS:
            return LOCKS[type(thing)], ()
        if isinstance(thing, GeneratorType) and inspect.getgeneratorstate(thing) == inspect.GEN_CLOSED:
            return iter, ((),)  # it has no state left; Gymnasium 1.3 keeps one in each SyncVectorEnv
        if isinstance(thing, logging.Logger):
            return Silent, ()
        if isinstance(thing, queue.Queue):
            return object.__new__, (type(thing),), vars(thing), None, None, restore_queue
        if is_env(thing) and "class_attributes" in vars(thing):  # SB3's own pickles drop the env beneath
            state = {name: value for name, value in vars(thing).items() if name != "class_attributes"}
            return object.__new__, (type(thing),), state, None, None, restore_sb3_wrapper
        if type(thing) in self.dispatch_table and not isinstance(thing, io.IOBase):
            return NotImplemented
        if is_output(thing):
            return Silent, ()
        if not type(thing).__module__.startswith(LIVE_MODULES) and not isinstance(thing, threading.Thread):
            with suppress(Exception):
                return thing.__reduce_ex__(5)
        raise pickle.PicklingError(f"it holds a {type(thing).__name__}, which cannot be copied")


def is_output(thing: Any) -> bool:
    """Whether something is a library's file, writer or pipe. A user's own class may do more, so is not."""
    if isinstance(thing, GeneratorType | mmap.mmap) or is_env(thing):
        return False
    if isinstance(thing, io.IOBase) and not thing.closed and not thing.writable():
        return False
    if not _has_method(thing, "write", "flush", "put", "send") or is_users_module(type(thing).__module__):
        return False
    return type(thing).__module__.startswith(LIVE_MODULES) or not _can_be_copied(thing)


def _has_method(thing: Any, *beginnings: str) -> bool:
    return any(name.startswith(beginnings) for name in dir(type(thing)))


def _can_be_copied(thing: Any) -> bool:
    try:
        copy.deepcopy(thing)
    except Exception:
        return False
    return True


def same(thing: Any) -> Any:
    """The thing itself. Stored envs name this function and the two below."""
    return thing


def restore_sb3_wrapper(wrapper: Any, state: dict[str, Any]) -> None:
    """Fill in one of SB3's vector wrappers."""
    vars(wrapper).update(state, class_attributes=dict(inspect.getmembers(type(wrapper))))


def restore_queue(made: queue.Queue[Any], state: dict[str, Any]) -> None:
    """Fill in a queue. Nobody else empties the copy, so it drops what it has no room for."""
    vars(made).update(state, put=partial(_put_or_drop, made))


def _put_or_drop(made: queue.Queue[Any], item: Any, block: bool = True, timeout: float | None = None) -> None:
    if not (block and timeout is None and made.full()):
        type(made).put(made, item, block=False)
