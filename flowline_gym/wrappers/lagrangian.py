"""The wrapper that turns a cost limit into a reward."""

import math
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from flowline_gym.envs.stacks import is_core, layers_of
from flowline_gym.errors import InputError

_FIRST_WORTH = 5.0  # the first multiplier values the required output at the holding of this many jobs
_MOST_CHANGE = 12.0  # the multiplier stays within e to this power of its first value, either way


class LagrangianRewards(VectorWrapper):
    """Pay reward − `multiplier` × (cost − limit), and adjust the multiplier from the costs that are seen.

    Any algorithm that maximises these rewards then looks for the least inventory that meets the line's
    `min_throughput`. The wrapper reads only `info["cost"]` and the env's `cost_limit`.

    The **shortfall** of a step is its mean of (cost − limit) / (1 − limit): the share of the required output
    that is missing. The logarithm of the multiplier is the sum of past shortfalls times `learning_rate`, plus
    the recent mean shortfall times `damping`. That is proportional-integral control, which swings less than
    the sum alone.

    Args:
        env: a Gymnasium vector env on a line with `min_throughput`.
        learning_rate: for each step of each copy.
        damping: the weight of the recent mean.
        window: about how many steps, over all copies, that mean covers.
        multiplier: its first value, in the reward's units. By default, one that suits most lines.
    """

    def __init__(
        self,
        env: VectorEnv,
        learning_rate: float = 2e-5,
        damping: float = 3.0,
        window: float = 20_000,
        multiplier: float | None = None,
    ) -> None:
        cores = list(filter(is_core, layers_of(env))) if isinstance(env, VectorEnv) else []
        if not cores or cores[0].task.chain.line.cost_limit is None:
            raise InputError(
                "env: LagrangianRewards needs a vector env of this process, on a line with min_throughput"
            )
        if len({core.task.chain.line.cost_limit for core in cores}) > 1:
            raise InputError(
                "env: its copies have different cost limits, and LagrangianRewards keeps one multiplier; "
                "give all copies the same min_throughput and uniformization_rate"
            )
        self.cost_limit: float = cores[0].cost_limit
        first = _FIRST_WORTH / (1 - self.cost_limit) if multiplier is None else multiplier
        for name, value, least in (
            ("learning_rate", learning_rate, 0),
            ("damping", damping, 0),
            ("window", window, 1),
            ("multiplier", first, 1e-12),
        ):
            if not least <= value < math.inf:
                raise InputError(f"{name}: must be a finite number of at least {least}, not {value}")
        super().__init__(env)
        self.learning_rate, self.damping, self.window = learning_rate, damping, window
        self.multiplier = self._first_multiplier = first
        self.active = True  # the scorer holds the multiplier still
        self._integral = self._recent = 0.0

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step, charge for the cost, and then adjust the multiplier."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        excess, stepped = self._excess_costs(info)
        rewards = rewards - self.multiplier * excess
        if self.active and stepped:
            self._adjust(float(excess.sum()) / stepped / (1 - self.cost_limit), stepped)
        return observations, rewards, terminated, truncated, info

    def _excess_costs(self, info: dict[str, Any]) -> tuple[np.ndarray, int]:
        """Each copy's cost less the limit, or 0 if it was only reset; and how many copies took a step."""
        costs, stepped = info.get("cost", 0.0), info.get("_cost", np.zeros(self.num_envs, dtype=bool))
        if "cost" in (final := info.get("final_info", {})):  # some copies were reset within this step
            costs, stepped = np.where(final["_cost"], final["cost"], costs), stepped | final["_cost"]
        return (costs - self.cost_limit) * stepped, int(np.count_nonzero(stepped))

    def _adjust(self, shortfall: float, steps: int) -> None:
        self._integral = min(
            max(self._integral + self.learning_rate * steps * shortfall, -_MOST_CHANGE), _MOST_CHANGE
        )
        self._recent += -math.expm1(-steps / self.window) * (shortfall - self._recent)
        change = min(max(self._integral + self.damping * self._recent, -_MOST_CHANGE), _MOST_CHANGE)
        self.multiplier = self._first_multiplier * math.exp(change)
