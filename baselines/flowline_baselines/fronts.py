"""The exact front of output against inventory, and how near a set of policies comes to it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from flowline_baselines.scoring.behaviour import read_policy
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.policy.training import policy_in_env
from flowline_baselines.solvers.policy_iteration import from_policy
from flowline_baselines.solvers.solution import solve_from
from flowline_baselines.solvers.tradeoff import (
    at_prices,
    corners_up_to,
    discounted_by,
    most_output,
    output_and_inventory,
)
from flowline_gym import InputError
from flowline_gym.audit.usage import note_use
from flowline_gym.chain import Chain, build_chain
from flowline_gym.envs.task import Task
from flowline_gym.errors import require_discount

_RESOLUTION = 1e-12  # corners that save less than this share of the inventory are lost in rounding
_TAIL = 1e-3  # the most of a return's weight that may lie beyond the time limit
_EDGE_POINTS = 5000  # their hypervolume is then within a ten-thousandth of the front's


@dataclass(frozen=True, eq=False)
class FrontScore:
    """How near a set of policies comes to the front.

    Attributes:
        returns: each policy's exact discounted vector return from the start, shape (policies, 2).
        utility_loss: the most that the best of them loses to the optimum, over all weights that sum to 1.
        hypervolume: the area above `reference_point` that those returns dominate.
        optimal_hypervolume: the same for the whole front, which no set of policies can pass.
        reference_point: from which both are measured.
    """

    returns: np.ndarray
    utility_loss: float
    hypervolume: float = math.nan  # a score that was pickled without these three has NaN
    optimal_hypervolume: float = math.nan
    reference_point: tuple[float, float] = (math.nan, math.nan)


def evaluate_front(
    policies: Iterable[Any],
    env: Any,
    gamma: float,
    *,
    deterministic: bool | None = None,
    reference_point: Sequence[float] | None = None,
) -> FrontScore:
    """Score a set of policies against the exact front of output and inventory, without sampling.

    In "flowline_baselines:FlowlineMO-v0", the reward is a float32 pair: whether a job leaves, and minus the
    jobs in the line / Λ. `reward_space` and `reward_dim` describe it, and every episode starts empty. The
    env's `convex_coverage_set(gamma)` has the exact corners of the front, and its `pareto_front(gamma)` adds
    about 5,000 points along the edges. The utility loss is the most that the best of the policies loses to
    the optimum, at any weights.

    Args:
        policies: each as `evaluate` takes it, and without memory.
        env: as for `evaluate`; usually "flowline_baselines:FlowlineMO-v0". It must show all failures, and
            any time limit must be long enough for `gamma`.
        gamma: the discount per step. At 1, a return is the long-run mean per step.
        deterministic: as for `evaluate`.
        reference_point: for the hypervolumes. By default, the return of a line that is always full and
            finishes nothing, which every policy beats.

    Returns:
        The `returns` of the policies, their `utility_loss`, and their `hypervolume` beside the
            `optimal_hypervolume`, from the `reference_point`.
    """
    if not isinstance(policies, Iterable) or not (policies := list(policies)):
        raise InputError("policies: give a list of at least one")
    stack = EnvStack(env)
    chain = front_chain(stack.task, gamma, stack.time_limit)
    reference = _checked_reference(chain, reference_point)
    tables = (read_policy(policy_in_env(policy, env), deterministic).applied for policy in policies)
    returns = np.array([_as_return(chain, *output_and_inventory(chain, table)) for table in tables])
    return FrontScore(
        returns,
        _utility_loss(chain, returns),
        _area_under_points(returns, reference),
        _area_under_edges(front_corners(chain), reference),
        reference,
    )


def front_chain(task: Task, gamma: float, time_limit: int | None) -> Chain:
    """The chain whose front is that of an env. It is refused if the env's episodes could not attain it."""
    require_discount(gamma)
    visible = task.chain.conditions.visible(task.information)
    if len(np.unique(visible)) < len(visible):
        raise InputError(
            f'information: the front is not known with "{task.information}", which hides failures; '
            'make the env with information="full"'
        )
    if time_limit is not None and gamma**time_limit > _TAIL:
        enough = -1 if gamma == 1 else math.ceil(math.log(_TAIL) / math.log(gamma))
        raise InputError(
            f"gamma: at {gamma:g}, the env's time limit of {time_limit:,} steps cuts returns short of the "
            f"front; make the env with max_episode_steps={enough}"
        )
    note_use("solves the model")
    return build_chain(discounted_by(task.chain.line, float(gamma), 1, 1))


def front_corners(chain: Chain) -> np.ndarray:
    """The returns at the front's corners, by rising output. Shape (corners, 2)."""
    corners = corners_up_to(chain, most_output(chain), _RESOLUTION)
    return np.array([_as_return(chain, corner.output, corner.inventory) for corner in corners])


def along_edges(corners: np.ndarray) -> np.ndarray:
    """The corners, with points between them. An edge gets more, the more area its staircase would lose."""
    sizes = np.sqrt(np.abs(np.diff(corners, axis=0).prod(axis=1)))
    counts = np.ceil(_EDGE_POINTS * sizes / (sizes.sum() or 1)).astype(int).clip(min=1)
    edges = (
        np.linspace(first, second, count, endpoint=False)
        for (first, second), count in zip(pairwise(corners), counts, strict=True)
    )
    return np.vstack([*edges, corners[-1:]])


def _checked_reference(chain: Chain, given: Any) -> tuple[float, float]:
    line = chain.line
    if given is None:
        return 0.0, -float(chain.jobs.max()) / line.uniformization_rate / (line.one_minus_gamma or 1)
    point = np.asarray(given)
    if point.shape != (2,) or point.dtype.kind not in "iuf" or not np.isfinite(point).all():
        raise InputError(f"reference_point: must be two finite numbers, as a return is, not {given!r}")
    return float(point[0]), float(point[1])


def _area_under_points(returns: np.ndarray, reference: tuple[float, float]) -> float:
    """The area of the union of the rectangles between the reference point and each return."""
    outputs, heights = (returns - reference).clip(min=0).T
    order = np.argsort(-outputs)
    return float(outputs[order] @ np.diff(np.maximum.accumulate(heights[order]), prepend=0))


def _area_under_edges(corners: np.ndarray, reference: tuple[float, float]) -> float:
    """The area that the whole front dominates. Policies that act at random attain its straight edges."""
    outputs, heights = (corners - reference).T
    crossing = np.interp(0, -heights, outputs)  # where the front falls to the reference's inventory
    edges = np.unique(np.append(outputs, [0, crossing]).clip(0, max(outputs[-1], 0)))
    heights = np.interp(edges, outputs, heights).clip(min=0)
    return float(np.diff(edges) @ (heights[1:] + heights[:-1]) / 2)


def _utility_loss(chain: Chain, returns: np.ndarray) -> float:
    """The optimum is convex in the weights, so the loss is largest where the best of the policies changes."""
    losses, actions = [0.0], chain.mid_job
    for weight in _corner_weights(returns):
        solution = solve_from(at_prices(chain, weight, 1 - weight), from_policy(actions))
        losses.append(solution.value * _return_per_value(chain) - (returns @ [weight, 1 - weight]).max())
        actions = solution.best_actions
    return float(max(losses))


def _return_per_value(chain: Chain) -> float:
    """A value has one more factor of γ than a return. With no discount, it is per unit time, not per step."""
    return 1 / (chain.line.gamma if chain.line.one_minus_gamma else chain.line.uniformization_rate)


def _as_return(chain: Chain, output: float, inventory: float) -> np.ndarray:
    return np.array([output, -inventory]) * _return_per_value(chain) + 0.0


def _corner_weights(returns: np.ndarray) -> list[float]:
    """The weights of output at which the best of these returns changes, with 0 and 1."""
    weights, distinct = {0.0, 1.0}, np.unique(returns, axis=0)
    for first, second in combinations(distinct, 2):
        output, holding = second - first
        if output * holding < 0:
            weight = float(holding / (holding - output))
            utilities = distinct @ [weight, 1 - weight]
            if first @ [weight, 1 - weight] >= utilities.max() - 1e-12 * np.abs(distinct).max():
                weights.add(weight)
    return sorted(weights)
