"""The exact value of one policy on a chain, under either criterion."""

import numpy as np
from scipy import sparse

from flowline_baselines.solvers.linear_systems import block_solver, communicating_classes, solve_by_classes
from flowline_gym.chain import Chain


def system_matrix(chain: Chain, policy: np.ndarray, gamma: float) -> sparse.csr_matrix:
    """I − γP under a policy of release probabilities."""
    size, width = chain.size, chain.probabilities.shape[1] + 1
    data = np.empty((size, width))
    np.multiply(chain.probabilities, -gamma, out=data[:, 1:])
    data[:, 1] *= policy
    data[:, 0] = (1 - gamma) - data[:, 1:] @ np.ones(width - 1)  # summed, not 1 − γ·P(stay): no cancellation
    columns = np.empty((size, width), dtype=chain.targets.dtype)
    columns[:, 0], columns[:, 1:] = np.arange(size), chain.targets
    starts = np.arange(0, size * width + 1, width, dtype=columns.dtype)
    matrix = sparse.csr_matrix((data.ravel(), columns.ravel(), starts), shape=(size, size))
    matrix.eliminate_zeros()
    return matrix


def expected_rewards(chain: Chain, policy: np.ndarray) -> np.ndarray:
    """The reward of each state under a policy."""
    return chain.rewards[:, 0] + policy * (chain.rewards[:, 1] - chain.rewards[:, 0])


def action_values(chain: Chain, values: np.ndarray) -> np.ndarray:
    """Q = R + γPV, shape (states, 2)."""
    gamma = chain.line.gamma
    changes = values[chain.targets]
    changes -= values[:, None]
    changes *= chain.probabilities
    idle = values + changes[:, 1:] @ np.ones(changes.shape[1] - 1)
    q = np.column_stack([idle, idle + changes[:, 0]])
    q *= gamma
    q += chain.rewards
    return q


def policy_values(chain: Chain, policy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(gain per step, V) by state. Discounted, the gain is 0; on average, V is the relative value."""
    rewards = expected_rewards(chain, policy)[:, None]
    if chain.line.gamma == 1:
        gain, bias = long_run(chain, policy, rewards)
        return gain[:, 0], bias[:, 0]
    return np.zeros(chain.size), solve_by_classes(system_matrix(chain, policy, chain.line.gamma), rewards)[
        :, 0
    ]


def headline(chain: Chain, gain: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What "value" means from each state: the discounted V, or profit per unit time."""
    return gain * chain.line.uniformization_rate if chain.line.gamma == 1 else values


def long_run(chain: Chain, policy: np.ndarray, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gain per step and relative value from each state, for each column of `rewards`.

    The policy may have any number of recurrent classes. The relative value is 0 at the first state of each.
    """
    matrix = system_matrix(chain, policy, 1.0)
    classes = communicating_classes(matrix)
    sources = np.repeat(classes, np.diff(matrix.indptr))
    leaks = np.zeros(classes.max() + 1, dtype=bool)
    leaks[sources[sources != classes[matrix.indices]]] = True

    gain, bias = np.zeros(rewards.shape), np.zeros(rewards.shape)
    recurrent = np.flatnonzero(~leaks)
    for label in recurrent:
        members = np.flatnonzero(classes == label)
        # g + (I − P)h = r with h[0] = 0: the gain takes the place of h[0] among the unknowns.
        solved = block_solver(matrix[members][:, members], ones_first=True)(rewards[members])
        gain[members], bias[members[1:]] = solved[0], solved[1:]

    transient = leaks[classes]
    if transient.any():
        rows = matrix[transient]
        inner = rows[:, transient]
        if len(recurrent) == 1:
            gain[transient] = gain[members[0]]
        else:
            # The last column is 1 in theory; dividing by it cancels the error of a very slow absorption.
            absorbed = solve_by_classes(inner, -(rows @ np.column_stack([gain, ~transient])))
            gain[transient] = absorbed[:, :-1] / absorbed[:, -1:]
        bias[transient] = solve_by_classes(inner, (rewards - gain)[transient] - rows @ bias)
    return gain, bias
