"""Sparse policy iteration: the default solver."""

import numpy as np

from flowline_baselines.solvers.linear_systems import ConvergenceError
from flowline_baselines.solvers.policy_values import action_values, policy_values
from flowline_gym.chain import Chain

Optimum = tuple[np.ndarray, np.ndarray, np.ndarray, int]  # policy, gain per step, V, iterations

MAX_ITERATIONS = 200


def tie_tolerance(chain: Chain, values: np.ndarray) -> np.ndarray:
    """By state, the difference in Q below which two actions count as tied."""
    line = chain.line
    return 1e-12 * (np.abs(values) + line.profit + line.holding_cost / line.uniformization_rate)


def improve(chain: Chain, policy: np.ndarray, free: np.ndarray, max_iterations: int) -> Optimum:
    """Howard's iteration from `policy`, changing actions only in `free` states, and only for a real gain."""
    for iteration in range(1, max_iterations + 1):
        gain, values = policy_values(chain, policy)
        q = action_values(chain, values)
        advantage, tolerance = q[:, 1] - q[:, 0], tie_tolerance(chain, values)
        if gain.min() < gain.max():  # several recurrent classes: reaching a better one comes first
            rise = chain.probabilities[:, 0] * (gain[chain.targets[:, 0]] - gain)
            decisive = np.abs(rise) > tie_tolerance(chain, gain)
            advantage, tolerance = np.where(decisive, rise, advantage), np.where(decisive, 0, tolerance)
        switch = free & (np.where(policy, -advantage, advantage) > tolerance)
        if not switch.any():
            return policy, gain, values, iteration
        policy = policy ^ switch
    raise ConvergenceError(
        f"policy iteration did not settle in {max_iterations} iterations; raise max_iterations"
    )


def policy_iteration(
    chain: Chain,
    max_iterations: int = MAX_ITERATIONS,
    *,
    start: np.ndarray | None = None,
    free: np.ndarray | None = None,
    grow: bool = True,
) -> Optimum:
    """The best policy over all states, or the best that agrees with `start` outside the `free` states.

    With `grow`, cheap passes on a short buffer come first, doubling it while releases reach its top. They
    only supply a first guess: the last pass covers the whole chain, and goes on until no state improves.
    """
    s = chain.layout.job_load
    work = s * (chain.line.pace.machines + 4)
    if start is None:
        start = (chain.load < work // 2) | chain.mid_job
    policy = start.copy()
    free = np.ones(chain.size, dtype=bool) if free is None else free
    total = 0
    while grow and 2 * work <= chain.load[-1] and chain.size > 2000:
        short = chain.head(work)
        guess, _, _, iterations = improve(short, policy[: short.size], free[: short.size], max_iterations)
        total += iterations
        clear = np.searchsorted(chain.load, work + 1 - s)  # states that the cut does not block
        policy[:clear] = guess[:clear]
        if not (guess & short.controllable & ~short.mid_job)[short.load >= work - s].any():
            break
        work *= 2
    policy, gain, values, iterations = improve(chain, policy, free, max_iterations)
    return policy, gain, values, total + iterations
