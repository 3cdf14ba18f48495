"""How often a policy visits each state."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from flowline_baselines.solvers.factorisation import factorise, fills_in
from flowline_baselines.solvers.policy_values import LEAST_LEAK, from_start, system_matrix
from flowline_baselines.solvers.sweeps import Sweeps
from flowline_gym.chain import Chain


def visits(chain: Chain, policy: np.ndarray, leak: float | None = None) -> np.ndarray:
    """The share of steps spent in each state from state 0, weighted by the discount if there is one.

    It has about five digits, which is enough to weigh a picture or a first guess. No score rests on it.
    """
    short, policy, reached = from_start(chain, policy)
    leak = max(chain.line.leak if leak is None else leak, LEAST_LEAK)
    matrix = system_matrix(short, policy, leak) if chain.line.leak == leak else _leaking(short, policy, leak)
    start = np.eye(1, short.size)[0]
    if fills_in(matrix):
        found = _swept(sparse.csr_matrix(matrix.T), short.layers, start, leak)
    else:
        found = factorise(matrix, "COLAMD", transposed=True)(start)
    shares = np.zeros(chain.size)
    shares[: short.size] = (found / found.sum()).clip(min=0) * reached
    return shares / shares.sum()


def _leaking(chain: Chain, policy: np.ndarray, leak: float) -> sparse.csr_matrix:
    return system_matrix(chain, policy, 0) + leak * sparse.identity(chain.size, format="csr")


def _swept(backward: sparse.csr_matrix, layers: np.ndarray, start: np.ndarray, leak: float) -> np.ndarray:
    """Solve backward @ x = leak × start, with the sum of x held at 1, by sweeps down through the layers."""
    sweeps = Sweeps(backward, layers.max() - layers)
    from_start_state = sweeps.sweep(start)
    pull = from_start_state / from_start_state.sum()

    def apply(x: np.ndarray) -> np.ndarray:
        return sweeps.sweep(backward @ x) + pull * x.sum()

    operator = linalg.LinearOperator(backward.shape, apply, dtype=float)
    return linalg.lgmres(operator, leak * from_start_state + pull, rtol=1e-8, maxiter=100)[0]
