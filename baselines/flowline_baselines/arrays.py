"""Arrays that users' code returns, which may be of any library."""

from typing import Any

import numpy as np


def to_numpy(array: Any) -> np.ndarray:
    """A NumPy, torch or JAX array as NumPy's."""
    return np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)
