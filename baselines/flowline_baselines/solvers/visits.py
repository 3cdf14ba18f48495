"""How often a policy visits each state, from state 0: weighted by the discount, or in the long run."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from flowline_baselines.solvers.elimination import stationary_shares
from flowline_baselines.solvers.factorisation import factorise, fills_in
from flowline_baselines.solvers.long_run import long_run, moves_of, recurrent_classes
from flowline_baselines.solvers.policy_values import LEAST_ONE_MINUS_GAMMA, reachable_part, system_matrix
from flowline_baselines.solvers.sweeps import Sweeps
from flowline_gym.chain import Chain

_ROUGH, _PRECISE = 1e-8, 1e-13  # for the residual of sweeps
_RESTARTS = 3  # each cuts the start's trace by LEAST_LEAK × the steps that the line takes to settle


def visits(
    chain: Chain, policy: np.ndarray, *, discounted: bool = True, tolerance: float = _ROUGH
) -> np.ndarray:
    """The shares to about five digits, which is enough to weigh a picture, a first guess or an interval."""
    short, policy, reached = reachable_part(chain, policy)
    one_minus_gamma = chain.line.one_minus_gamma * discounted
    found = _from_first(
        system_matrix(short, policy, one_minus_gamma), one_minus_gamma, short.layers, tolerance, restarts=0
    )
    return _padded(found * reached, chain.size)


def precise_visits(chain: Chain, policy: np.ndarray, *, slow: bool = False) -> np.ndarray:
    """The shares to full precision, with exactly 0 for a state that is left for good or never reached.

    With `slow`, long-run shares are found by elimination, which holds however long the line takes to settle.
    """
    short, policy, reached = reachable_part(chain, policy)
    matrix = system_matrix(short, policy, chain.line.one_minus_gamma)
    if chain.line.one_minus_gamma:
        return _padded(
            _from_first(matrix, chain.line.one_minus_gamma, short.layers, _PRECISE, 0) * reached, chain.size
        )
    classes, shares = recurrent_classes(matrix), np.zeros(short.size)
    for members in classes:
        block = matrix[members][:, members]
        solve = partial(_from_first, block, 0, short.layers[members], _PRECISE, _RESTARTS)
        shares[members] = stationary_shares(moves_of(block)) if slow else solve()
        if len(classes) > 1:  # weigh each by the chance of ending in it
            inside = np.isin(np.arange(short.size), members)
            shares[members] *= long_run(short, policy, inside[:, None].astype(float))[0, 0]
    return _padded(shares, chain.size)


def _padded(found: np.ndarray, size: int) -> np.ndarray:
    return np.pad(found / found.sum(), (0, size - len(found)))


def _from_first(
    matrix: sparse.csr_matrix, one_minus_gamma: float, layers: np.ndarray, tolerance: float, restarts: int
) -> np.ndarray:
    """The shares from the first state, given I − γP. With no `one_minus_gamma`, a slight one stands in."""
    start = np.eye(1, len(layers))[0]
    discounted_matrix = (
        matrix
        if one_minus_gamma
        else matrix + LEAST_ONE_MINUS_GAMMA * sparse.identity(len(layers), format="csr")
    )
    if fills_in(discounted_matrix):
        return _swept(sparse.csr_matrix(matrix.T), layers, start, one_minus_gamma, tolerance).clip(min=0)
    solve, found = factorise(discounted_matrix, "COLAMD", transposed=True), start
    for _ in range(1 + restarts):
        found = solve(found)
        found /= found.sum()
    return found.clip(min=0)


def _swept(
    backward: sparse.csr_matrix,
    layers: np.ndarray,
    start: np.ndarray,
    one_minus_gamma: float,
    tolerance: float,
) -> np.ndarray:
    """Solve backward @ x = leak × start, with the sum of x held at 1, by sweeps down through the layers."""
    sweeps = Sweeps(
        backward + LEAST_ONE_MINUS_GAMMA * sparse.identity(len(layers), format="csr"), layers.max() - layers
    )
    from_start_state = sweeps.sweep(start)
    pull = from_start_state / from_start_state.sum()

    def apply(x: np.ndarray) -> np.ndarray:
        return sweeps.sweep(backward @ x) + pull * x.sum()

    operator = linalg.LinearOperator(backward.shape, apply, dtype=float)
    return linalg.lgmres(
        operator, one_minus_gamma * from_start_state + pull, rtol=tolerance, atol=0, maxiter=100
    )[0]
