"""A policy's total or mean reward from each state, with any number of recurrent classes."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from flowline_baselines.solvers.elimination import absorbed_means, stationary_means
from flowline_baselines.solvers.equations import equations_of, policy_equations
from flowline_baselines.solvers.errors import ConvergenceError, SeveralClassesError
from flowline_baselines.solvers.factorisation import by_entry, communicating_classes, factorise_by_classes
from flowline_baselines.solvers.policy_values import (
    LEAST_ONE_MINUS_GAMMA,
    Values,
    policy_mean,
    reachable_part,
    system_matrix,
)
from flowline_gym.chain import Chain

_TRUSTED_RESIDUAL = 1e-9  # as a share of the largest reward; the gain is never out by more than the residual
_TRUSTED_STEPS = 1e6  # LU's relative error is about the steps to absorption times 1e-16


def totals(chain: Chain, policy: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    """From each state, a policy's discounted sum of `rewards`, or their mean per unit time.

    `rewards` and the result both have shape (states,).
    """
    if not chain.line.one_minus_gamma:
        return long_run(chain, policy, rewards[:, None])[:, 0] * chain.line.uniformization_rate
    values = policy_equations(chain, policy).solve(rewards)
    if not values.settled:
        raise ConvergenceError(
            f"the policy's value was not found: its equations are missed by {values.residual:g}"
        )
    return values.gain / chain.line.one_minus_gamma + values.relative


def total_from_start(chain: Chain, policy: np.ndarray, by_action: np.ndarray) -> float:
    """`totals` from state 0, for rewards of shape (states, actions). It solves only reachable states."""
    short, policy, reached = reachable_part(chain, policy)
    rewards = policy_mean(policy, by_action[: short.size]) * reached
    return float(totals(short, policy, rewards)[0]) if rewards.any() else 0.0


def flow(chain: Chain, table: np.ndarray) -> tuple[float, float]:
    """A policy's long-run throughput and mean work in progress, from the empty line with all machines up."""
    short, table, _ = reachable_part(chain, table)
    figures = np.column_stack([short.mean(table, short.departures()), short.jobs])
    departures, jobs = long_run(short, table, figures)[0].clip(min=0)
    return float(departures * chain.line.uniformization_rate), float(jobs)


def policy_values(chain: Chain, policy: np.ndarray) -> Values:
    """A policy's gain and relative values, refused where they are not defined or cannot be trusted."""
    if (
        not chain.line.one_minus_gamma
        and (count := len(recurrent_classes(system_matrix(chain, policy, 0)))) > 1
    ):
        raise SeveralClassesError(
            f"policy: it has {count} recurrent classes, which are sets of states that the line never leaves, "
            "so it has no relative values. It probably stalls in mid-job: let it act at random now and then, "
            "or give the line a discount_rate"
        )
    values = policy_equations(chain, policy).solve(chain.mean(policy, chain.rewards))
    if not values.settled:
        raise ConvergenceError(
            "precision runs out: under this policy the line takes too long to settle for its values to be "
            "found; lower max_jobs, or give the line a discount_rate"
        )
    return values


def values_near_visits(chain: Chain, policy: np.ndarray) -> Values:
    """`policy_values` in the states that a policy visits, and in those that one other action would lead to.

    No other state can affect the policy's value or its gradient. They get the values of draining the line.
    """
    reached = reachable_part(chain, policy)[2]
    opened = chain.mix_policies(np.pad(reached, (0, chain.size - len(reached))), chain.at_random(), policy)
    short, _, near = reachable_part(chain, opened)
    values = policy_values(short, short.mix_policies(near, policy[: short.size], short.mid_job))
    return values._replace(relative=np.pad(values.relative, (0, chain.size - short.size)))


def recurrent_classes(matrix: sparse.csr_matrix) -> list[np.ndarray]:
    """The state numbers of each class that is never left, given I − P."""
    classes = communicating_classes(matrix)
    sources = by_entry(matrix, classes)
    left = np.zeros(classes.max() + 1, dtype=bool)
    left[sources[sources != classes[matrix.indices]]] = True
    return [np.flatnonzero(classes == label) for label in np.flatnonzero(~left)]


def long_run(chain: Chain, policy: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    """The long-run mean per step of each column of `rewards`, from each state. Both are (states, columns)."""
    matrix = system_matrix(chain, policy, 0)
    gains, transient = np.zeros(rewards.shape), np.ones(chain.size, dtype=bool)
    closed = recurrent_classes(matrix)
    for members in closed:
        gains[members] = _class_gains(chain, within(matrix, members), rewards[members])
        transient[members] = False
    if len(closed) == 1:
        gains[transient] = gains[closed[0][0]]
    elif transient.any():
        rows = matrix[transient]
        gains[transient] = _absorbed(rows[:, transient], -(rows @ ~transient), -(rows @ gains))
    return gains


def within(matrix: sparse.csr_matrix, members: np.ndarray) -> sparse.csr_matrix:
    """The rows and columns of some states."""
    return matrix if len(members) == matrix.shape[0] else matrix[members][:, members]


def slightly_discounted(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """I − P, with enough added to its diagonal to make it nonsingular."""
    return matrix + LEAST_ONE_MINUS_GAMMA * sparse.identity(matrix.shape[0], format="csr")


def moves_of(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """The chances of moving between different states, given I − P."""
    moves = sparse.csr_matrix(sparse.diags(matrix.diagonal()) - matrix)
    moves.eliminate_zeros()
    return moves


def _class_gains(chain: Chain, matrix: sparse.csr_matrix, rewards: np.ndarray) -> np.ndarray:
    """The long-run mean of each column of `rewards` within one recurrent class, given its I − P."""
    equations = equations_of(chain, slightly_discounted(matrix), 0.0)
    solved = [equations.solve(column) for column in rewards.T]
    residuals = np.array([values.residual for values in solved])
    if (residuals <= _TRUSTED_RESIDUAL * np.abs(rewards).max(axis=0)).all():
        return np.array([values.gain for values in solved])
    return stationary_means(moves_of(matrix), rewards)


def _absorbed(matrix: sparse.csr_matrix, exits: np.ndarray, payments: np.ndarray) -> np.ndarray:
    """From each transient state, the mean gain of the recurrent class that it ends in."""
    with suppress(RuntimeError), np.errstate(all="ignore"):  # SuperLU may find the matrix singular
        solved = factorise_by_classes(matrix)(np.column_stack([np.ones(len(exits)), payments]))
        steps = solved[:, 0]
        if np.abs(steps).max() < _TRUSTED_STEPS and np.abs(matrix @ steps - 1).max() < 1e-6:
            return solved[:, 1:]
    return absorbed_means(moves_of(matrix), exits, payments)
