"""Noting all that some objects hold, and writing it back into those same objects afterwards.

Nothing is copied for use, so views, closures and shared buffers work as they always do. A flaw here can leave
an object changed, but cannot change what the objects compute meanwhile.
"""

import io
import logging
import pickle
import queue
import random
import sys
import threading
import types
import weakref
from abc import ABC
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from flowline_gym.chain import Chain
from flowline_gym.envs.sampling import Sampler
from flowline_gym.envs.stacks import LIVE_MODULES, LOCKS, Silent, is_output, restore_queue
from flowline_gym.envs.task import Task
from flowline_gym.lines.base_line import BaseLine

# Values that cannot change, code, our own fixed tables, and what belongs to other threads.
_LEFT_ALONE = (
    *(type(None), bool, int, float, complex, str, bytes, range, np.generic, np.dtype),
    *(type, types.ModuleType, types.CodeType, types.MappingProxyType, weakref.ref, Silent),
    type(vars(ABC)["_abc_impl"]),  # in the table of its class's members that each SB3 wrapper keeps
    *(Task, Chain, Sampler, BaseLine),
    *(threading.Thread, threading.Condition, *LOCKS),
)
_EMPTY = object()  # stands for a cell or a slot without a value


class Contents:
    """The contents of everything that can be reached from some objects, as it was when they were noted.

    What is sent out cannot be taken back. So until `write_back`, each reference to a file, a logger or a
    queue leads to a stand-in. So does each reference to an object in `stand_ins`, by its id.
    """

    def __init__(self, stand_ins: Mapping[int, Any]) -> None:
        self._stand_ins = dict(stand_ins)
        self._met: dict[int, Any] = {}  # which also keeps them alive, so that no id is used twice
        self._pending: list[Any] = []
        self._writes: list[Callable[[], object]] = []
        # Of objects that hide their contents, such as iterators: each one's pickle, and then its replacement.
        self._pickles: dict[int, bytes] = {}
        self._replacements: dict[int, Any] = {}
        self._lost: list[Any] = []

    def note_attributes_of(self, owner: Any) -> dict[str, Any]:
        """Note an object and all that it holds. Returns, by attribute, a part that cannot be put back."""
        attributes, lost = vars(owner), {}
        if id(attributes) not in self._met:
            self._met |= {id(owner): owner, id(attributes): attributes}
            self._note_one(attributes)
            self._pending.clear()  # each attribute is followed in turn, so that a loss has its name
        for name, value in list(attributes.items()):
            self._lost, self._pending = [], [value]
            while self._pending:
                part = self._pending.pop()
                if not isinstance(part, _LEFT_ALONE) and id(part) not in self._met:
                    self._met[id(part)] = part
                    self._note_one(part)
            if self._lost:
                lost[name] = self._lost[0]
        return lost

    def write_back(self) -> None:
        """Give every noted object the contents that it had."""
        for write in reversed(self._writes):
            write()

    def _note_one(self, thing: Any) -> None:
        torch = sys.modules.get("torch")
        if isinstance(thing, dict):
            self._note_references(thing, list(thing.items()), _fill_dict)
        elif isinstance(thing, list | deque):
            self._note_references(thing, list(enumerate(thing)), _fill_sequence)
        elif isinstance(thing, set):
            self._pending += thing
            self._writes.append(partial(_fill_set, thing, set(thing)))
        elif isinstance(thing, tuple | frozenset):
            self._pending += thing
        elif isinstance(thing, types.CellType):
            self._note_attributes(thing, ["cell_contents"])
        elif isinstance(thing, np.ndarray):
            self._note_array(thing)
        elif torch and isinstance(thing, torch.Tensor):
            self._writes.append(partial(_fill_tensor, thing, thing.data, thing.data.clone()))
        elif torch and isinstance(thing, torch.Generator):
            self._writes.append(partial(thing.set_state, thing.get_state()))
        elif isinstance(thing, np.random.Generator):
            self._pending.append(thing.bit_generator)
        elif isinstance(thing, np.random.BitGenerator):
            self._writes.append(partial(setattr, thing, "state", thing.state))
        elif isinstance(thing, np.random.RandomState):
            self._writes.append(partial(thing.set_state, thing.get_state(legacy=False)))
        elif type(thing) is random.Random:
            self._writes.append(partial(thing.setstate, thing.getstate()))
        elif isinstance(thing, io.StringIO | io.BytesIO) and not thing.closed:
            self._writes.append(partial(_fill_stream, thing, thing.getvalue(), thing.tell()))
        elif isinstance(thing, types.FunctionType):
            self._pending += [thing.__closure__, thing.__defaults__, thing.__kwdefaults__, vars(thing)]
        elif isinstance(thing, types.MethodType | types.BuiltinMethodType | types.MethodWrapperType):
            self._pending += [thing.__self__, getattr(thing, "__func__", None)]
        elif isinstance(thing, partial):
            self._pending += [thing.func, thing.args, thing.keywords]
        elif not type(thing).__module__.startswith(LIVE_MODULES):
            self._note_object(thing)
        if isinstance(thing, dict | list | deque | set) and hasattr(thing, "__dict__"):
            self._pending.append(vars(thing))

    def _note_array(self, array: np.ndarray) -> None:
        if array.dtype.hasobject:
            self._pending += array.ravel().tolist()
        if array.flags.writeable:
            self._writes.append(partial(_fill_array, array, array.copy()))

    def _note_object(self, thing: Any) -> None:
        """An instance of any other class, by its attributes, its memory or its pickle."""
        slots = [
            name
            for kind in type(thing).__mro__
            if "__slots__" in vars(kind)
            for name, member in vars(kind).items()
            if isinstance(member, types.MemberDescriptorType)
        ]
        self._note_attributes(thing, slots)
        if hasattr(thing, "__dict__"):
            self._pending.append(vars(thing))
        if slots or (hasattr(thing, "__dict__") and not isinstance(thing, io.IOBase)):
            return
        with suppress(TypeError, ValueError):  # most objects have no buffer
            return self._note_array(np.asarray(memoryview(thing)))
        try:
            self._pickles[id(thing)] = pickle.dumps(thing)
        except Exception:
            if not _is_finished_or_descriptor(thing):
                self._lost.append(thing)

    def _note_attributes(self, owner: Any, names: Iterable[str]) -> None:
        if pairs := [(name, _attribute(owner, name)) for name in names]:
            self._note_references(owner, pairs, _fill_attributes)

    def _note_references(self, holder: Any, pairs: list[tuple[Any, Any]], fill: Callable[..., None]) -> None:
        """`pairs` are the holder's keys and values, and `fill` makes it hold just such pairs."""
        meanwhile = [(key, self._stand_in(value)) for key, value in pairs]
        self._pending += [value for _, value in meanwhile]
        if any(new is not old for (_, new), (_, old) in zip(meanwhile, pairs, strict=True)):
            fill(holder, meanwhile)
        self._writes.append(lambda: fill(holder, [(key, self._as_it_was(value)) for key, value in pairs]))

    def _stand_in(self, thing: Any) -> Any:
        """What a reference leads to until `write_back`: the thing itself, unless it sends something out."""
        if isinstance(thing, (*_LEFT_ALONE, np.ndarray, dict, list, tuple)):
            return thing
        if isinstance(thing, types.MethodType | types.BuiltinMethodType):
            owner = self._stand_in(thing.__self__)
            return thing if owner is thing.__self__ else getattr(owner, thing.__name__)
        if id(thing) not in self._stand_ins:
            if isinstance(thing, queue.Queue):
                self._stand_ins[id(thing)] = _private_queue(thing)
            elif isinstance(thing, logging.Logger) or is_output(thing):
                self._stand_ins[id(thing)] = Silent()
        return self._stand_ins.get(id(thing), thing)

    def _as_it_was(self, thing: Any) -> Any:
        """The thing itself; or, if it has changed and cannot be written to, a new one like it was."""
        if before := self._pickles.pop(id(thing), None):
            self._replacements[id(thing)] = thing if pickle.dumps(thing) == before else pickle.loads(before)
        return self._replacements.get(id(thing), thing)


def _private_queue(shared: queue.Queue[Any]) -> queue.Queue[Any]:
    """A queue with the same items, which no other thread reads or fills."""
    private = object.__new__(type(shared))
    fresh = vars(queue.Queue(shared.maxsize)) | {"queue": type(shared.queue)(shared.queue)}
    restore_queue(private, vars(shared) | fresh)
    return private


def _is_finished_or_descriptor(thing: Any) -> bool:
    return hasattr(type(thing), "__get__") or (isinstance(thing, types.GeneratorType) and not thing.gi_frame)


def _attribute(owner: Any, name: str) -> Any:
    try:
        return object.__getattribute__(owner, name)
    except (AttributeError, ValueError):
        return _EMPTY


def _fill_attributes(owner: Any, pairs: list[tuple[str, Any]]) -> None:
    for name, value in pairs:
        if _attribute(owner, name) is value:
            continue
        if value is _EMPTY:
            object.__delattr__(owner, name)
        else:
            object.__setattr__(owner, name, value)


def _fill_dict(holder: dict[Any, Any], pairs: list[tuple[Any, Any]]) -> None:
    if not _are_identical(holder, [key for key, _ in pairs]):
        holder.clear()
    for key, value in pairs:
        if key not in holder or holder[key] is not value:
            holder[key] = value


def _fill_sequence(holder: list[Any] | deque[Any], pairs: list[tuple[int, Any]]) -> None:
    values = [value for _, value in pairs]
    if not _are_identical(holder, values):
        holder.clear()
        holder.extend(values)


def _are_identical(holder: Any, values: list[Any]) -> bool:
    return len(holder) == len(values) and all(now is then for now, then in zip(holder, values, strict=True))


def _fill_set(holder: set[Any], members: set[Any]) -> None:
    holder.intersection_update(members)
    holder.update(members)


def _fill_array(array: np.ndarray, values: np.ndarray) -> None:
    if array.flags.writeable:
        array[...] = values


def _fill_tensor(tensor: Any, memory: Any, values: Any) -> None:
    """A tensor that has not changed is not written to, as that would spoil a gradient that is under way."""
    if not (tensor.data_ptr() == memory.data_ptr() and memory.equal(values)):
        tensor.data = memory.copy_(values)


def _fill_stream(stream: Any, content: Any, position: int) -> None:
    stream.seek(0)
    stream.truncate()
    stream.write(content)
    stream.seek(position)
