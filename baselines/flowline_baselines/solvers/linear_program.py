"""The optimum as a linear program, solved by SciPy's HiGHS."""

import numpy as np
from scipy import optimize, sparse

from flowline_baselines.solvers.errors import ConvergenceError
from flowline_baselines.solvers.policy_values import Values, system_matrix
from flowline_gym.chain import Chain

MAX_ITERATIONS = 1_000_000


def linear_program(chain: Chain, max_iterations: int = MAX_ITERATIONS) -> tuple[Values, int]:
    """The least g and h with g + h ≥ R + γPh under every action, and the iterations taken."""
    size, one_minus_gamma = chain.size, chain.line.one_minus_gamma
    scale = np.abs(chain.rewards).max() or 1.0  # HiGHS's tolerances are absolute
    distinct = chain.masks(np.arange(size)).T
    systems = [
        system_matrix(chain, np.full(size, action), one_minus_gamma)[rows]
        for action, rows in enumerate(distinct)
    ]
    matrix = sparse.vstack(systems, format="csc")
    rewards, row_states = chain.by_action(chain.rewards).T[distinct] / scale, np.nonzero(distinct)[1]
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

    # The first program finds the gain. It fixes h only where the optimum goes from state 0, so a second one
    # holds h at the most visited state (the dual is the frequency) and pushes it down everywhere else.
    with_gain = sparse.hstack([np.ones((len(rewards), 1)), matrix[:, 1:]], format="csc")
    first = minimise(np.eye(1, size)[0], with_gain, rewards)
    anchor = row_states[np.argmin(first.ineqlin.marginals)]
    anchored_gain = first.x[0] + one_minus_gamma * (first.x[anchor] if anchor else 0.0)
    others, rows = np.arange(size) != anchor, row_states != anchor
    relative = np.zeros(size)
    relative[others] = minimise(np.ones(size - 1), matrix[rows][:, others], (rewards - anchored_gain)[rows]).x
    return Values(float(scale * first.x[0]), scale * (relative - relative[0])), iterations
