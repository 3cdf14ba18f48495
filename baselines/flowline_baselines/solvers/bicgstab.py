"""BiCGSTAB (van der Vorst, 1992), for vectors of either precision.

SciPy's tests for a breakdown are absolute, and in single precision stop it far too soon. It also makes new
arrays in every step, which here cost as much as the products.
"""

from collections.abc import Callable

import numpy as np


def bicgstab(
    times: Callable[[np.ndarray], np.ndarray], rhs: np.ndarray, reduction: float, most_iterations: int
) -> np.ndarray:
    """An x for which `times(x)` misses `rhs` by about `reduction` of its length, or the last x reached.

    `times` must return a new array, and `rhs` is overwritten. After a breakdown the iteration starts again.
    """
    x, residual, scratch = np.zeros_like(rhs), rhs, np.empty_like(rhs)
    goal = (residual @ residual) * reduction**2
    alignment = 0.0  # of the residual with the shadow residual; 0 calls for a new start
    for _ in range(most_iterations):
        if not alignment:
            shadow, direction, alignment = residual.copy(), residual.copy(), residual @ residual
        image = times(direction)
        if not (slope := shadow @ image):
            break
        step = alignment / slope
        x += np.multiply(direction, step, out=scratch)
        residual -= np.multiply(image, step, out=scratch)
        if not residual @ residual > goal:
            break

        residual_image = times(residual)
        smoothing = (residual_image @ residual) / (residual_image @ residual_image)
        x += np.multiply(residual, smoothing, out=scratch)
        residual -= np.multiply(residual_image, smoothing, out=residual_image)
        if not residual @ residual > goal:
            break

        before, alignment = alignment, (shadow @ residual if smoothing else 0.0)
        if alignment:
            direction -= np.multiply(image, smoothing, out=image)
            direction *= alignment / before * step / smoothing
            direction += residual
    return x
