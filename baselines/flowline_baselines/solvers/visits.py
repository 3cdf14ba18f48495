"""How often a policy visits each state, from state 0: weighted by the discount, or in the long run."""

import numpy as np
from scipy import sparse

from flowline_baselines.solvers.elimination import stationary_shares
from flowline_baselines.solvers.equations import suits_sweeps, triangles_of
from flowline_baselines.solvers.factorisation import factorise
from flowline_baselines.solvers.long_run import (
    long_run,
    moves_of,
    recurrent_classes,
    slightly_discounted,
    within,
)
from flowline_baselines.solvers.policy_values import reachable_part, system_matrix
from flowline_baselines.solvers.sweeps import Sweeps
from flowline_baselines.solvers.triangles import Triangles
from flowline_gym.chain import Chain

_ROUGH, _PRECISE = 1e-8, 1e-13  # for the residual of sweeps
_ROUNDING = 1e-14  # what rounding may leave of the residuals' sum
_RESTARTS = 3  # of LU, with no discount; each takes out more of the slight one that stands in


def visits(
    chain: Chain, policy: np.ndarray, *, discounted: bool = True, tolerance: float = _ROUGH
) -> np.ndarray:
    """The shares to about five digits, which is enough to weigh a picture, a first guess or an interval."""
    short, policy, reached = reachable_part(chain, policy)
    one_minus_gamma = chain.line.one_minus_gamma * discounted
    found = _from_first(
        short, system_matrix(short, policy, one_minus_gamma), one_minus_gamma, tolerance, restarts=0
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
            _from_first(short, matrix, chain.line.one_minus_gamma, _PRECISE, 0) * reached, chain.size
        )
    classes, shares = recurrent_classes(matrix), np.zeros(short.size)
    for members in classes:
        block = within(matrix, members)
        shares[members] = (
            stationary_shares(moves_of(block)) if slow else _from_first(short, block, 0, _PRECISE, _RESTARTS)
        )
        if len(classes) > 1:  # weigh each by the chance of ending in it
            inside = np.isin(np.arange(short.size), members)
            shares[members] *= long_run(short, policy, inside[:, None].astype(float))[0, 0]
    return _padded(shares, chain.size)


def _padded(found: np.ndarray, size: int) -> np.ndarray:
    return np.pad(found / found.sum(), (0, size - len(found)))


def _from_first(
    chain: Chain, matrix: sparse.csr_matrix, one_minus_gamma: float, tolerance: float, restarts: int
) -> np.ndarray:
    """The shares from the first state, given I − γP of the chain or of a part of it."""
    nonsingular = matrix if one_minus_gamma else slightly_discounted(matrix)
    if suits_sweeps(chain, nonsingular):
        triangles = triangles_of(chain, nonsingular, one_minus_gamma)
        for precision in (np.float32, np.float64):
            if (shares := _swept(triangles, precision, tolerance)) is not None:
                return shares.clip(min=0)
    solve, shares = factorise(nonsingular, "COLAMD", transposed=True), np.eye(1, matrix.shape[0])[0]
    for _ in range(1 + restarts):
        shares = solve(shares)
        shares /= shares.sum()
    return shares.clip(min=0)


def _swept(triangles: Triangles, precision: type, tolerance: float) -> np.ndarray | None:
    """The x that sums to 1, with xᵀ(I − γP) = (1 − γ)e₀ᵀ to within `tolerance`. None if sweeps stall."""
    sweeps = Sweeps(triangles, precision, transposed=True)
    shares, last_miss = np.zeros(len(triangles.diagonal)), np.inf
    while True:
        residual = -triangles.times(shares, transposed=True)
        residual[0] += triangles.one_minus_gamma + sweeps.shift * (1 - shares.sum())
        miss = np.abs(residual).sum() / (triangles.one_minus_gamma + sweeps.shift)
        if not tolerance < miss < 0.5 * last_miss:
            return shares if miss <= max(tolerance, _ROUNDING / sweeps.shift) else None
        shares, last_miss = shares + sweeps.solve(residual, 0.3 * tolerance / miss), miss
