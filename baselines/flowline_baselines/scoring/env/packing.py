"""Dict and Tuple observations as flat rows of numbers, so that the probes can treat all alike."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from flowline_baselines.arrays import to_numpy


def is_made_of_arrays(space: Any) -> bool:
    """Whether a space holds arrays of one shape, or Dicts and Tuples of such."""
    return isinstance(space, spaces.Space) and all(part.shape is not None for part in _spaces_in(space))


class Packing:
    """Between the observations of a space and rows of float64. Plain arrays stay as they are."""

    def __init__(self, space: spaces.Space) -> None:
        self._space, self._parts = space, list(_spaces_in(space))
        self.is_nested = isinstance(space, spaces.Dict | spaces.Tuple)
        self.lengths = {length for part in self._parts for length in part.shape or ()}  # of any array's axes

    def arrays(self, observations: Any) -> list[Any]:
        """The arrays in an observation or a batch, in the space's order."""
        return list(_arrays_in(self._space, observations))

    def pack(self, batch: Any) -> np.ndarray:
        """A batch of observations as one new array, with a row for each."""
        if not self.is_nested:
            return np.array(to_numpy(batch))
        columns = [
            to_numpy(array).reshape(-1, math.prod(part.shape or ()))
            for part, array in zip(self._parts, self.arrays(batch), strict=True)
        ]
        return np.hstack(columns, dtype=np.float64)

    def unpack(self, rows: np.ndarray) -> Any:
        """Some packed rows, or one, as new arrays in the form that the env gives."""
        if not self.is_nested:
            return rows.copy()
        edges = np.cumsum([math.prod(part.shape or ()) for part in self._parts])[:-1]
        arrays = (
            (columns if np.dtype(part.dtype).kind == "f" else columns.round())
            .astype(part.dtype)
            .reshape((*rows.shape[:-1], *(part.shape or ())))[()]
            for part, columns in zip(self._parts, np.split(rows, edges, axis=-1), strict=True)
        )
        return _built(self._space, arrays)


def _children(space: Any) -> list[tuple[Any, spaces.Space]] | None:
    if isinstance(space, spaces.Dict):
        return list(space.spaces.items())
    return list(enumerate(space.spaces)) if isinstance(space, spaces.Tuple) else None


def _spaces_in(space: spaces.Space) -> Iterator[spaces.Space]:
    if (children := _children(space)) is None:
        yield space
    for _, child in children or ():
        yield from _spaces_in(child)


def _arrays_in(space: spaces.Space, observations: Any) -> Iterator[Any]:
    if (children := _children(space)) is None:
        yield observations
    for key, child in children or ():
        yield from _arrays_in(child, observations[key])


def _built(space: spaces.Space, arrays: Iterator[np.ndarray]) -> Any:
    if (children := _children(space)) is None:
        return next(arrays)
    built = {key: _built(child, arrays) for key, child in children}
    return built if isinstance(space, spaces.Dict) else tuple(built.values())
