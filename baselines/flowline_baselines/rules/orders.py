"""Rules for a line with `dispatch`: an order of service, with CONWIP or with optimal release."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from flowline_baselines.policies import TablePolicy
from flowline_baselines.progress import tell_progress
from flowline_baselines.solvers.long_run import total_from_start
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.solution import Solution
from flowline_gym.chain.choices import Orders
from flowline_gym.lines.base_line import BaseLine

OPTIMAL_RELEASE = "last step first, optimal release"
# A step's priority, from its number, its processing rate and its queue. On a tie, the later step goes first.
ORDERS: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]] = {
    "last step first": lambda steps, rates, queues: steps,
    "first step first": lambda steps, rates, queues: -steps,
    "shortest step first": lambda steps, rates, queues: rates,
    "longest queue first": lambda steps, rates, queues: queues,
}


@dataclass(frozen=True)
class BestOrder:
    """An order of service with its best release: by a CONWIP `level`, or optimal if that is None."""

    line: BaseLine
    level: int | None
    value: float
    regret: float
    actions: np.ndarray = field(repr=False, compare=False)  # by state
    proven = True  # every level is tried

    @property
    def policy(self) -> TablePolicy:
        """The policy, to run or to score."""
        return TablePolicy(self.line, self.actions)


@lru_cache(maxsize=4)
def with_best_conwip(solution: Solution) -> dict[str, BestOrder]:
    """Each of `ORDERS` with its best level. A release gets only the machines that no waiting job needs."""
    found: dict[bytes, BestOrder] = {}  # two rules are often one
    rules = {}
    for name in ORDERS:
        holding = _holding_actions(solution, name)
        key = solution.chain.choices.effort(holding).tobytes()
        rules[name] = found[key] = found.get(key) or _best_level(solution, holding, name)
    return rules


def _holding_actions(solution: Solution, name: str) -> np.ndarray:
    """By state, the action that serves in a rule's order and does not release. The next action does."""
    chain: Any = solution.chain
    if not isinstance(chain.choices, Orders):
        return np.zeros(chain.size, dtype=np.intp)
    steps = np.array(chain.layout.controlled_steps[1:])
    rates = np.array([chain.line.route[step].processing_rate for step in steps])
    priorities = np.zeros((chain.shape[0], chain.choices.width))
    priorities[:, 1:] = ORDERS[name](steps, rates, chain.layout.parts[:, steps - 1])
    return chain.by_state(chain.choices.holding(chain.choices.by_priority(priorities)))


def _best_level(solution: Solution, holding: np.ndarray, name: str) -> BestOrder:
    def at(level: int) -> BestOrder:
        tell_progress(f"scoring {name} with level {level} of {solution.line.max_jobs}", first=not level)
        return _scored(solution, holding + (solution.chain.load < level), level)

    return min(map(at, range(solution.line.max_jobs + 1)), key=lambda rule: rule.regret)


@lru_cache(maxsize=4)
def with_optimal_release(solution: Solution) -> BestOrder:
    """Last step first, with the optimum of the same line without `dispatch`."""
    return _scored(solution, optimum(solution.line.updated({"dispatch": False})).best_actions, None)


def _scored(solution: Solution, actions: np.ndarray, level: int | None) -> BestOrder:
    regret = max(total_from_start(solution.chain, actions, solution.losses), 0.0)
    return BestOrder(solution.line, level, solution.value - regret, regret, actions)
