"""The reference policies that agents are compared with."""

from collections.abc import Callable
from functools import partial

import numpy as np

from flowline_baselines.policies import TablePolicy
from flowline_baselines.rules.orders import (
    OPTIMAL_RELEASE,
    ORDERS,
    BestOrder,
    best_order,
    with_best_conwip,
    with_optimal_release,
)
from flowline_baselines.rules.thresholds import BestThresholds, best_thresholds
from flowline_baselines.rules.workload import BestWorkload, best_workload
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.solution import Solution
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike, load_line

Rule = BestThresholds | BestWorkload | BestOrder


def rule_searches(solution: Solution) -> dict[str, Callable[[], Rule]]:
    """By name, the search for the best rule of each kind that suits the line. Some take long."""
    if solution.line.dispatches:
        orders = {name: partial(lambda name: with_best_conwip(solution)[name], name) for name in ORDERS}
        return {OPTIMAL_RELEASE: partial(with_optimal_release, solution), **orders}
    static, status = (partial(best_thresholds, solution, each) for each in ("none", "status"))
    if solution.chain.layout.workload is None:
        return {"best up-or-down": status, "best static": static}
    return {
        "best workload by condition": partial(best_workload, solution.line, by_condition=True),
        "best workload": partial(best_workload, solution.line),
        "best CONWIP by machines up": status,
        "best CONWIP": static,
    }


def simple_rule(solution: Solution, information: str = "full") -> tuple[str, Rule]:
    """The rule to beat, and its name: one level; or, with "status", one for each count of machines up.

    With dispatching, it is the best of the orders of service, each with its best single level.
    """
    if solution.line.dispatches:
        return best_order(with_best_conwip(solution))
    searches = rule_searches(solution)
    name = list(searches)[-2 if information == "status" else -1]
    return name, searches[name]()


def baseline_policies(line: LineLike = DEFAULT_LINE) -> dict[str, TablePolicy]:
    """Find the policies that agents are compared with.

    On two stations the rules are "best up-or-down" and "best static". On a route they are "best workload by
    condition", "best workload", "best CONWIP by machines up" and "best CONWIP". With `dispatch`, they are
    "last step first, optimal release"; and, each with its best level, "last step first", "first step first",
    "shortest step first" and "longest queue first".

    Args:
        line: anything that `load_line` takes.

    Returns:
        A `TablePolicy` by name: "optimal", each of those rules, "always release" and "random".
    """
    solution = optimum(load_line(line))
    return {
        "optimal": TablePolicy(solution.line, solution.policy.table),
        **{name: search().policy for name, search in rule_searches(solution).items()},
        "always release": TablePolicy(solution.line, np.ones(solution.chain.size)).keep_within_masks(),
        "random": TablePolicy(solution.line, solution.chain.at_random()).keep_within_masks(),
    }
