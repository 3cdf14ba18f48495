"""Output and inventory as two objectives: an env with a vector reward, and exact scores of policy sets."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import gymnasium
import numpy as np

from flowline_baselines.scoring.inspection import inspect_env, read_policy
from flowline_baselines.scoring.subject import subject_of
from flowline_baselines.solvers.policy_iteration import from_policy
from flowline_baselines.solvers.solution import solve_from
from flowline_baselines.solvers.tradeoff import (
    at_prices,
    corners_up_to,
    discounted_by,
    most_output,
    output_and_inventory,
)
from flowline_gym import Event, FlowlineEnv, InputError
from flowline_gym.chain import Chain, build_chain
from flowline_gym.envs.stacks import PASS_THROUGH
from flowline_gym.envs.task import Task
from flowline_gym.envs.usage import note_use
from flowline_gym.envs.vector import EPISODE_STEPS
from flowline_gym.errors import require_discount
from flowline_gym.lines.base_line import BaseLine

_RESOLUTION = 1e-12  # corners that save less than this share of the inventory are lost in rounding


class FlowlineMOEnv(FlowlineEnv):
    """`FlowlineEnv` with a vector reward, as MO-Gymnasium has it: "flowline_baselines:FlowlineMO-v0".

    The reward is (whether a job leaves, minus the jobs in the next state / Λ), as float32: a sample or a
    mean, as `reward` says. The line's prices and discount play no part. The arguments are `FlowlineEnv`'s.
    """

    reward_dim = 2

    def run_as(self, task: Task) -> None:
        if task.reward == "shaped":
            raise InputError('reward: "shaped" needs a profit, and a vector reward has none; use "expected"')
        super().run_as(task)
        chain = task.chain
        self._mean_rewards = np.stack(
            [chain.by_action(chain.priced(*prices)) / chain.line.gamma for prices in ((1, 0), (0, 1))],
            axis=-1,
        )
        most_held = chain.jobs.max() / chain.line.uniformization_rate
        low, high = np.array([[0, -most_held], [1, 0]], dtype=np.float32)
        self.reward_space = gymnasium.spaces.Box(low, high)

    def _goes_on(self, seed: int | None = None, options: dict[str, Any] | None = None) -> bool:
        return False  # the front is of returns from the empty line

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Sample one transition, and pay the vector."""
        state = self._state
        observation, _, terminated, truncated, info = super().step(action)
        (taken,) = self.task.checked_actions(action, 1)
        if self.task.reward == "sampled":
            reward = (
                info["event"] == Event.DEPARTURE,
                -info["work_in_progress"] / self.line.uniformization_rate,
            )
        elif self.task.action == "binary":
            reward = self._mean_rewards[state, taken]
        else:
            reward = np.array([1 - taken, taken]) @ self._mean_rewards[state]
        vector = np.array(reward, dtype=np.float32).clip(self.reward_space.low, self.reward_space.high)
        return observation, vector, terminated, truncated, info

    def pareto_front(self, gamma: float) -> list[np.ndarray]:
        """The corners of the convex front of discounted returns from the start, by rising output.

        Args:
            gamma: the discount per step. At 1, a return is the long-run mean per step.

        Returns:
            An exact vector for each corner. They are those of episodes without a time limit.
        """
        chain = _chain_at(self.line, gamma)
        corners = corners_up_to(chain, most_output(chain), _RESOLUTION)
        return [_as_return(chain, corner.output, corner.inventory) for corner in corners]


@dataclass(frozen=True, eq=False)
class FrontScore:
    """How near a set of policies comes to the front.

    Attributes:
        returns: each policy's exact discounted vector return from the start, shape (policies, 2).
        utility_loss: the most that the best of them loses to the optimum, over all weights that sum to 1.
    """

    returns: np.ndarray
    utility_loss: float


def evaluate_front(
    policies: Iterable[Any], env: Any, gamma: float, *, deterministic: bool = True
) -> FrontScore:
    """Score a set of policies against the exact front of output and inventory, without sampling.

    Args:
        policies: each as `evaluate` takes it, and without memory.
        env: as for `evaluate`; usually "flowline_baselines:FlowlineMO-v0".
        gamma: the discount per step. At 1, a return is the long-run mean per step.
        deterministic: as for `evaluate`.

    Returns:
        The `returns` of the policies, and their `utility_loss`.
    """
    if not isinstance(policies, Iterable) or not (policies := list(policies)):
        raise InputError("policies: give a list of at least one")
    chain = _chain_at(inspect_env(env).task.chain.line, gamma)
    tables = (read_policy(subject_of(policy, env), deterministic).applied for policy in policies)
    returns = np.array([_as_return(chain, *output_and_inventory(chain, table)) for table in tables])
    losses, actions = [], chain.mid_job
    # The optimum is convex in the weights, so the loss is largest where the best of the policies changes.
    for weight in _corner_weights(returns):
        solution = solve_from(at_prices(chain, weight, 1 - weight), from_policy(actions))
        losses.append(solution.value * _return_per_value(chain) - (returns @ [weight, 1 - weight]).max())
        actions = solution.best_actions
    return FrontScore(returns, max(0.0, *map(float, losses)))


def _chain_at(line: BaseLine, gamma: float) -> Chain:
    require_discount(gamma)
    note_use("solves the model")
    return build_chain(discounted_by(line, float(gamma), 1, 1))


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


PASS_THROUGH.add(FlowlineMOEnv)
gymnasium.register(
    "FlowlineMO-v0",
    entry_point=f"{__name__}:FlowlineMOEnv",
    max_episode_steps=EPISODE_STEPS,
    order_enforce=False,
    disable_env_checker=True,  # it takes a reward to be one number
)
