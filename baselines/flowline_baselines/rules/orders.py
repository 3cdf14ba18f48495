"""Rules for a line with `dispatch`: an order of service, with CONWIP or with optimal release."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from flowline_baselines.policies import TablePolicy
from flowline_baselines.rules.level_search import LevelSearch, ReleaseProblem, off_target_penalty
from flowline_baselines.solvers.long_run import flow, total_from_start
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.policy_iteration import from_policy
from flowline_baselines.solvers.solution import Solution, solve_from
from flowline_baselines.solvers.target import off_target
from flowline_baselines.solvers.tradeoff import at_prices
from flowline_gym.chain import build_chain
from flowline_gym.chain.choices import Choices, Orders
from flowline_gym.lines.base_line import BaseLine

_BUDGET = 6_000_000  # of work for each order, as `LevelSearch` counts it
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
    actions: np.ndarray = field(repr=False, compare=False)  # by state; a release that is random is a chance
    proven: bool = True  # False if the line was too large to rule out every other level

    @property
    def policy(self) -> TablePolicy:
        """The policy, to run or to score."""
        return TablePolicy(self.line, self.actions).keep_within_masks()


@lru_cache(maxsize=4)
def with_best_conwip(solution: Solution) -> dict[str, BestOrder]:
    """Each of `ORDERS` with its best level. A release gets only the machines that no waiting job needs."""
    found: dict[bytes, BestOrder] = {}  # two rules are often one
    rules: dict[str, BestOrder] = {}
    for name in ORDERS:
        holding = holding_actions(solution, name)
        key = solution.chain.choices.effort(holding).tobytes()
        guess = rules[next(reversed(rules))].level if rules else None
        rules[name] = found[key] = found.get(key) or _best_level(solution, holding, name, guess)
    return rules


def best_order(orders: dict[str, BestOrder]) -> tuple[str, BestOrder]:
    """The one of these rules that loses least, and its name."""
    return min(orders.items(), key=lambda named: named[1].regret)


def holding_actions(solution: Solution, name: str) -> np.ndarray:
    """By state, the action that serves in a rule's order and does not release. The next action does."""
    chain: Any = solution.chain
    if not isinstance(chain.choices, Orders):
        return np.zeros(chain.size, dtype=np.intp)
    steps = np.array(chain.layout.controlled_steps[1:])
    rates = np.array([chain.line.route[step].processing_rate for step in steps])
    priorities = np.zeros((chain.shape[0], chain.choices.width))
    priorities[:, 1:] = ORDERS[name](steps, rates, chain.layout.parts[:, steps - 1])
    return chain.by_state(chain.choices.holding(chain.choices.by_priority(priorities)))


def _best_level(solution: Solution, holding: np.ndarray, name: str, guess: int | None) -> BestOrder:
    """The best level in one order of service. The search starts from `guess`, if there is one."""
    search = LevelSearch(
        in_fixed_order(solution, holding),
        solution.chain.conditions.visible("none"),
        solution.chain.layout.load,
        name,
    )
    search.climb(search.first_guess() if guess is None else (guess,))
    proven, (level,), regret = search.prove(_BUDGET), search.best, search.regret(search.best)
    actions = holding + (solution.chain.load < level)
    return BestOrder(solution.line, level, solution.value - regret, regret, actions, proven)


def in_fixed_order(solution: Solution, holding: np.ndarray) -> ReleaseProblem:
    """The problem that is left when the order is that of `holding`: only whether to release.

    A release takes no machine from a waiting job, so it changes the effort of no other event.
    """
    chain = solution.chain
    probabilities = chain.probabilities.copy()
    probabilities[:, : chain.choices.width] *= chain.choices.effort(holding + 1)
    losses = np.take_along_axis(solution.losses, np.column_stack([holding, holding + 1]), axis=1)
    two_actions = replace(chain, probabilities=probabilities, rewards=-losses, choices=Choices())
    return ReleaseProblem(
        two_actions,
        chain.releasing(solution.best_actions) > 0,
        solution.error_bound,
        off_target_penalty(solution),
    )


@lru_cache(maxsize=4)
def with_optimal_release(solution: Solution) -> BestOrder:
    """Last step first, with the optimum of the same line without `dispatch`."""
    if solution.price is None:
        actions = optimum(solution.line.updated({"dispatch": False})).best_actions
    else:
        actions = _release_for_target(solution)
    regret = max(total_from_start(solution.chain, actions, solution.losses), 0.0)
    if penalty := off_target_penalty(solution):
        regret += penalty(solution.chain, actions)
    return BestOrder(solution.line, None, solution.value - regret, regret, actions)


def _release_for_target(solution: Solution) -> np.ndarray:
    """The release of best value under last step first, in which order the target may be out of reach.

    Short of the target, throughput is worth twice its price, and past it nothing.
    """
    chain = build_chain(solution.line.updated({"dispatch": False}))
    keenest = solve_from(at_prices(chain, 2 * (solution.price or 0)), from_policy(chain.mid_job)).best_actions
    return keenest if off_target(solution, flow(chain, keenest)[0]) <= 0 else optimum(chain.line).policy.table
