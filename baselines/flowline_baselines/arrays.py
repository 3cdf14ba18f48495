"""Arrays that users' code returns, which may be of any library."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def to_numpy(array: Any) -> np.ndarray:
    """A NumPy, torch or JAX array as NumPy's."""
    return np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)


def map_arrays(function: Callable[[Any], Any], observations: Any) -> Any:
    """Apply a function to each array of an observation or a batch, within any dicts and tuples."""
    if isinstance(observations, Mapping):
        return {key: map_arrays(function, part) for key, part in observations.items()}
    if isinstance(observations, tuple):
        return tuple(map_arrays(function, part) for part in observations)
    return function(observations)


def stack_arrays(observations: list[Any]) -> Any:
    """Some observations as one batch, which keeps their dicts and tuples."""
    first = observations[0]
    if isinstance(first, Mapping):
        return {key: stack_arrays([each[key] for each in observations]) for key in first}
    if isinstance(first, tuple):
        return tuple(stack_arrays(list(parts)) for parts in zip(*observations, strict=True))
    return np.array(observations)
