"""Value iteration: discounted, relative, and over a finite horizon. It solves no linear system."""

from collections.abc import Iterator
from functools import reduce
from itertools import islice

import numpy as np

from flowline_baselines.progress import tell_progress
from flowline_baselines.solvers.errors import ConvergenceError
from flowline_baselines.solvers.policy_values import (
    Values,
    action_values,
    effort_gains,
    no_effort_residual,
    policy_mean,
)
from flowline_gym.audit.usage import note_use
from flowline_gym.chain import Chain, build_chain
from flowline_gym.errors import require_count
from flowline_gym.lines.catalog import LineLike, load_line

MAX_ITERATIONS = 1_000_000
_TOLERANCE = 1e-12  # on the span of the Bellman residual, relative to the span of the rewards


def value_iteration(chain: Chain, max_iterations: int = MAX_ITERATIONS) -> tuple[Values, int]:
    """The optimal values, and the iterations taken.

    V is kept relative to state 0 and the span of the residual decides when to stop, so the work depends on
    how fast the chain mixes, and not on how near γ is to 1.
    """
    relative = np.zeros(chain.size)
    target = _TOLERANCE * np.ptp(chain.rewards)
    for iteration in range(1, max_iterations + 1):
        gains = effort_gains(chain, relative)
        surplus = no_effort_residual(chain, relative) + chain.choices.expected_gain(
            chain.choices.best(gains), gains
        )
        low, high = surplus.min(), surplus.max()
        if high - low <= max(target, 4e-15 * np.abs(relative).max()):
            return Values(float(low + high) / 2, relative), iteration
        if iteration % 100 == 0:
            tell_progress(f"solving {chain.size:,} states, pass {iteration:,}")
        relative += 0.95 * (surplus - surplus[0])  # a short step, so that a periodic chain converges too
    raise ConvergenceError(
        f"value iteration did not converge in {max_iterations} iterations; raise max_iterations"
    )


def stages(chain: Chain, policy: np.ndarray | None = None) -> Iterator[np.ndarray]:
    """Q with 1, 2, 3... steps to go, from V = 0; later steps follow `policy`, or are optimal."""
    values = np.zeros(chain.size)
    while True:
        q = action_values(chain, values)
        yield q
        values = reduce(np.maximum, q.T) if policy is None else policy_mean(policy, q)


def finite_horizon(line: LineLike, steps: int) -> np.ndarray:
    """The optimal action values with a fixed number of steps to go: the paper's recursion (4).

    Args:
        line: anything that `load_line` takes.
        steps: how many steps are left.

    Returns:
        Q, shape (states, actions). It is exact: its maximum over the actions is the best return in so many
        steps.
    """
    require_count("steps", steps)
    load_line(line).refuse_target("line: a finite horizon")
    note_use("solves the model")
    return next(islice(stages(build_chain(line)), steps - 1, None))
