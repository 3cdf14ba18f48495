"""The exact value of one policy on a chain, discounted or as a long-run average.

V is about g / (1 − γ), which can be 1e9 times the differences that decide between actions. So the unknowns
are always the gain g and the relative values h = V − V[0], which solve g + (I − γP)h = r and stay small.

A policy is an array with a row for each state, in any of the forms that `chain/choices.py` lists.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from flowline_gym.chain import Chain, in_blocks

EPSILON = float(np.finfo(float).eps)
# This keeps LU factors nonsingular at γ = 1. Refinement takes its effect out again.
LEAST_ONE_MINUS_GAMMA = 2.0**-36


class Values(NamedTuple):
    """A solution of g + (I − γP)h = r."""

    gain: float  # per step; when discounted, (1 − γ) × V[0]
    relative: np.ndarray  # h, by state
    residual: float = 0.0  # the most by which any equation is missed
    settled: bool = True  # whether that is down to rounding, or as far as was asked


def system_matrix(chain: Chain, policy: np.ndarray, one_minus_gamma: float) -> sparse.csr_matrix:
    """The sparse matrix I − γP of a policy, shape (states, states). A `one_minus_gamma` of 0 gives I − P."""
    parts = list(system_blocks(chain, policy, one_minus_gamma))
    return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")


def system_blocks(
    chain: Chain, policy: np.ndarray | None, one_minus_gamma: float
) -> Iterator[sparse.csr_matrix]:
    """`system_matrix`, some rows at a time. With no `policy`, every controlled event has an effort of 1."""
    return (_system_rows(chain, policy, one_minus_gamma, rows) for rows in in_blocks(chain.size))


def _system_rows(
    chain: Chain, policy: np.ndarray | None, one_minus_gamma: float, rows: slice
) -> sparse.csr_matrix:
    count, width = rows.stop - rows.start, chain.probabilities.shape[1] + 1
    data = np.empty((count, width))
    np.multiply(chain.probabilities[rows], -chain.line.gamma if one_minus_gamma else -1.0, out=data[:, 1:])
    if policy is not None:
        data[:, 1 : 1 + chain.choices.width] *= chain.choices.effort(policy, rows)
    # The diagonal is a sum, since 1 − γ·P(stay) would cancel.
    data[:, 0] = one_minus_gamma - data[:, 1:] @ np.ones(width - 1)
    columns = np.empty((count, width), dtype=chain.targets.dtype)
    columns[:, 0], columns[:, 1:] = np.arange(rows.start, rows.stop), chain.targets[rows]
    starts = np.arange(0, count * width + 1, width, dtype=columns.dtype)
    matrix = sparse.csr_matrix((data.ravel(), columns.ravel(), starts), shape=(count, chain.size))
    matrix.eliminate_zeros()
    return matrix


def policy_mean(policy: np.ndarray, by_action: np.ndarray) -> np.ndarray:
    """The mean of `by_action`, shape (states, actions), over a policy's actions. Returns shape (states,)."""
    if policy.ndim == 2:
        return np.einsum("sa,sa->s", policy, by_action)
    if policy.dtype.kind in "iu":
        return by_action[np.arange(len(policy)), policy]
    return (1 - policy) * by_action[:, 0] + policy * by_action[:, 1]


def effort_gains(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """What one more machine on each controlled event adds to Q, given the relative values by state.

    Returns shape (states, controlled events).
    """
    width = chain.choices.width
    rise = relative[chain.targets[:, :width]] - relative[:, None]
    paid = chain.rewards[:, 1:] - chain.rewards[:, :1]
    return chain.line.gamma * chain.probabilities[:, :width] * rise + paid


def advantages(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """Q(run) − Q(idle), shape (states,), on a line with only those two actions."""
    return effort_gains(chain, relative).reshape(chain.size)


def action_advantages(chain: Chain, relative: np.ndarray, policy: np.ndarray) -> np.ndarray:
    """Each action's Q less the policy's mean, shape (states, actions)."""
    added = chain.choices.by_action(effort_gains(chain, relative))
    return added - policy_mean(policy, added)[:, None]


def no_effort_residual(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """The Bellman residual Q − V of giving no controlled event a machine, with V = `relative`.

    Returns shape (states,). Only differences between neighbouring states are summed, so no digits cancel.
    """
    drift, width = np.empty(chain.size), chain.choices.width
    for rows in in_blocks(chain.size):
        changes = relative.take(chain.targets[rows, width:])
        changes -= relative[rows, None]
        drift[rows] = np.einsum("se,se->s", changes, chain.probabilities[rows, width:])
    return chain.rewards[:, 0] + chain.line.gamma * drift - chain.line.one_minus_gamma * relative


def action_values(chain: Chain, values: np.ndarray) -> np.ndarray:
    """Q = R + γPV, shape (states, actions)."""
    idle = values + no_effort_residual(chain, values)
    return idle[:, None] + chain.choices.by_action(effort_gains(chain, values))


def value_from_gain(chain: Chain, gain: float) -> float:
    """The value that users see, from a gain per step: the discounted V[0], or the profit per unit time."""
    return (
        gain / chain.line.one_minus_gamma
        if chain.line.one_minus_gamma
        else gain * chain.line.uniformization_rate
    )


def reached_states(chain: Chain, policy: np.ndarray) -> np.ndarray:
    """Whether a policy can reach each state from state 0. Shape (states,)."""
    reached = reachable_part(chain, policy)[2]
    return np.pad(reached, (0, chain.size - len(reached)))


def reachable_part(chain: Chain, policy: np.ndarray) -> tuple[Chain, np.ndarray, np.ndarray]:
    """The chain truncated to the loads that a policy reaches from state 0.

    Returns that chain, the policy on it, and a mask of the states that are reached. In its other states, the
    policy is changed to one that drains the line.
    """
    short = chain.truncated(int(chain.load[chain.starts_jobs(policy)].max(initial=0)) + chain.layout.job_load)
    moves = system_matrix(short, policy[: short.size], 0)
    reached = np.zeros(short.size, dtype=bool)
    reached[csgraph.breadth_first_order(moves, 0, return_predecessors=False)] = True
    short = short.truncated(int(short.load[reached].max()))
    reached = reached[: short.size]
    return short, short.mix_policies(reached, policy[: short.size], short.mid_job), reached
