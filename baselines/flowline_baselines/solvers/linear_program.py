"""The optimum as a linear program, solved by SciPy's HiGHS."""

import numpy as np
from scipy import optimize, sparse

from flowline_baselines.solvers.linear_systems import ConvergenceError
from flowline_baselines.solvers.policy_values import system_matrix
from flowline_gym.chain import Chain

MAX_ITERATIONS = 1_000_000


def linear_program(chain: Chain, max_iterations: int = MAX_ITERATIONS) -> tuple[np.ndarray, float, int]:
    """(V, gain per step, iterations): the least V with g + V ≥ R + γPV under both actions."""
    size, gamma = chain.size, chain.line.gamma
    scale = np.abs(chain.rewards).max() or 1.0  # HiGHS's tolerances are absolute
    systems = [system_matrix(chain, np.full(size, action), gamma) for action in (0, 1)]
    matrix = sparse.vstack([systems[0], systems[1][chain.controllable]], format="csc")
    rewards = np.concatenate([chain.rewards[:, 0], chain.rewards[chain.controllable, 1]]) / scale
    iterations = 0

    def minimise(cost: np.ndarray, rows: sparse.csc_matrix, floor: np.ndarray) -> optimize.OptimizeResult:
        nonlocal iterations
        options = {
            "maxiter": max_iterations,
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
        }
        for method in ("highs-ds", "highs-ipm"):
            result = optimize.linprog(
                cost, -rows, -floor, bounds=(None, None), method=method, options=options
            )
            iterations += result.nit
            if result.success:
                return result
            if result.status == 1:
                break
        raise ConvergenceError(f"the linear program was not solved: {result.message}")

    if gamma < 1:
        return scale * minimise(np.ones(size), matrix, rewards).x, 0.0, iterations

    # The first program finds the gain. It fixes V only on the recurrent states, so a second one holds V at
    # the most visited of them (the dual is the long-run frequency) and pushes it down everywhere else.
    with_gain = sparse.hstack([np.ones((len(rewards), 1)), matrix[:, 1:]], format="csc")
    first = minimise(np.eye(1, size)[0], with_gain, rewards)
    row_states = np.concatenate([np.arange(size), np.flatnonzero(chain.controllable)])
    anchor = row_states[np.argmin(first.ineqlin.marginals)]
    gain, others, rows = first.x[0], np.arange(size) != anchor, row_states != anchor
    values = np.zeros(size)
    values[others] = minimise(np.ones(size - 1), matrix[rows][:, others], (rewards - gain)[rows]).x
    return scale * (values - values[0]), scale * gain, iterations
