"""Arrays that share memory, which a plain pickle would part from each other without a word.

A wrapper that writes through a view and returns the whole array would then show one frozen observation.
"""

import ctypes
import mmap
import pickle
import sys
from itertools import pairwise
from typing import Any

import numpy as np


class MemoryMap:
    """The memory that the objects of one pickle can write to."""

    def __init__(self) -> None:
        self._blocks: dict[int, tuple[int, int, Any]] = {}  # by id: the first address, the end, the object

    def note(self, thing: Any) -> tuple[Any, ...] | None:
        """Note an object that is about to be pickled. For a view, returns how to pickle it as one."""
        torch = sys.modules.get("torch")
        if isinstance(thing, np.ndarray):
            return self._note_array(thing)
        if isinstance(thing, memoryview) and not thing.readonly:
            raise _unfaithful("a memoryview")
        if torch and isinstance(thing, torch.Tensor) and thing.layout == torch.strided and thing.is_cpu:
            if thing.is_shared():
                raise _unfaithful("a tensor in memory that is shared with other processes")
            last = sum(
                (length - 1) * stride for length, stride in zip(thing.shape, thing.stride(), strict=True)
            )
            size = (last + 1) * thing.element_size() if thing.numel() else 0
            self._blocks[id(thing)] = thing.data_ptr(), thing.data_ptr() + size, thing
        return None

    def _note_array(self, array: np.ndarray) -> tuple[Any, ...] | None:
        owner = _owner_of(array)
        if _may_be_shared_between_processes(owner) and getattr(array, "mode", None) != "r":
            raise _unfaithful("an array in memory that may be shared with other processes")
        whole = np.asarray(owner) if isinstance(owner, np.ndarray | bytearray) else array
        if not whole.flags.writeable:  # nothing can change, so a plain copy is faithful
            return None
        is_plain_view = type(array) is np.ndarray and whole is not array and not array.dtype.hasobject
        if is_plain_view and whole.flags.forc and array.size:
            offset = array.ctypes.data - whole.ctypes.data
            return np.ndarray, (array.shape, array.dtype, owner, offset, array.strides)
        self._note_block(array)
        return None

    def _note_block(self, array: np.ndarray) -> None:
        reaches = [(length - 1) * stride for length, stride in zip(array.shape, array.strides, strict=True)]
        first = array.ctypes.data + sum(reach for reach in reaches if reach < 0)
        size = sum(map(abs, reaches)) + array.itemsize if array.size else 0
        self._blocks[id(array)] = first, first + size, array

    def refuse_overlaps(self) -> None:
        """Refuse the pickle if two of its objects share memory here, and would not do so in the copy."""
        blocks = sorted(
            (block for block in self._blocks.values() if block[1] > block[0]), key=lambda each: each[0]
        )
        for (_, end, one), (start, _, other) in pairwise(blocks):
            if start < end:
                raise _unfaithful(
                    f"a {type(one).__name__} that shares its memory with a {type(other).__name__}"
                )


def _owner_of(array: np.ndarray) -> Any:
    """The object that holds an array's memory: the array itself, or what it is a view of."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        inner = owner.base if isinstance(owner, np.ndarray) else owner.obj
        if inner is None:
            break
        owner = inner
    return owner


def _may_be_shared_between_processes(owner: Any) -> bool:
    """`multiprocessing` shares memory through a map of a file, or a ctypes array over one."""
    return isinstance(owner, mmap.mmap | ctypes.Array)


def _unfaithful(what: str) -> pickle.PicklingError:
    return pickle.PicklingError(f"it holds {what}, and a copy would not behave the same")
