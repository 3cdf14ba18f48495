"""Output and inventory as two objectives: envs with a vector reward, as MO-Gymnasium has them."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import TimeLimit

from flowline_baselines.fronts import FrontScore, along_edges, front_chain, front_corners  # noqa: F401 (pickles find FrontScore here)
from flowline_gym import Event, FlowlineEnv, FlowlineVectorEnv, InputError
from flowline_gym.envs.core import Core
from flowline_gym.envs.introspection import wrappers_around
from flowline_gym.envs.stacks import time_limit_of
from flowline_gym.envs.task import Task
from flowline_gym.envs.vector import EPISODE_STEPS


class _TwoObjectives(Core):
    """What the single env and the vector env share: the pair of rewards, and the exact front."""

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

    def _pairs(self, states: np.ndarray, actions: Any, info: dict[str, Any]) -> np.ndarray:
        """The rewards of the steps from some states, shape (states, 2)."""
        taken = self.task.checked_actions(actions, len(states))
        if self.task.reward == "sampled":
            holding = np.divide(info["work_in_progress"], self.line.uniformization_rate)
            pairs = np.column_stack([np.equal(info["event"], Event.DEPARTURE), -holding])
        elif self.task.action == "binary":
            pairs = self._mean_rewards[states, taken]
        else:
            idle, running = self._mean_rewards[states].swapaxes(0, 1)
            pairs = idle + taken[:, None] * (running - idle)
        return pairs.astype(np.float32).clip(self.reward_space.low, self.reward_space.high)

    def convex_coverage_set(self, gamma: float) -> list[np.ndarray]:
        """The corners of the front of discounted returns from the start, by rising output.

        It is refused if the env hides failures, or if its time limit is too short for `gamma`.

        Args:
            gamma: the discount per step. At 1, a return is the long-run mean per step.

        Returns:
            An exact vector for each corner. A policy that never acts at random attains each.
        """
        return list(front_corners(front_chain(self.task, gamma, self._time_limit())))

    def pareto_front(self, gamma: float) -> list[np.ndarray]:
        """Those corners, and about 5,000 points along the straight edges between them.

        Args:
            gamma: as for `convex_coverage_set`.

        Returns:
            An exact vector for each point, by rising output. Policies that act at random attain the edges.
        """
        return list(along_edges(np.array(self.convex_coverage_set(gamma))))

    def _time_limit(self) -> int | None:
        return time_limit_of([self, *wrappers_around(self, TimeLimit)])


class FlowlineMOEnv(_TwoObjectives, FlowlineEnv):
    """`FlowlineEnv` with a vector reward: "flowline_baselines:FlowlineMO-v0".

    The reward is (whether a job leaves, minus the jobs in the next state / Λ), as float32: a sample or a
    mean, as `reward` says. The line's prices and discount play no part, and every episode starts from the
    empty line. The arguments are `FlowlineEnv`'s.
    """

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Sample one transition, and pay the vector."""
        states = np.array([self._state])
        observation, _, terminated, truncated, info = super().step(action)
        return observation, self._pairs(states, action, info)[0], terminated, truncated, info


class FlowlineMOVectorEnv(_TwoObjectives, FlowlineVectorEnv):
    """What `make_vec` makes of that env. Its rewards have the shape (copies, 2)."""

    def transition(self, actions: Any, draw: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Sample one transition in every copy. A copy that only resets is paid nothing."""
        states, resetting = self._states, self.resetting
        observations, _, terminated, truncated, info = super().transition(actions, draw)
        pairs = self._pairs(states, actions, info)
        pairs[resetting] = 0
        return observations, pairs, terminated, truncated, info


def register_multi_objective_env() -> None:
    """Make "FlowlineMO-v0" known to Gymnasium."""
    gymnasium.register(
        "FlowlineMO-v0",
        entry_point=f"{__name__}:FlowlineMOEnv",
        vector_entry_point=f"{__name__}:FlowlineMOVectorEnv",
        max_episode_steps=EPISODE_STEPS,
        order_enforce=False,
        disable_env_checker=True,  # it takes a reward to be one number
    )
