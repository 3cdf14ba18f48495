"""The reference policies that agents are compared with."""

import numpy as np

from flowline_baselines.policies import TablePolicy
from flowline_baselines.rules.thresholds import BestThresholds, best_static, best_status
from flowline_baselines.rules.workload import BestWorkload, best_workload
from flowline_baselines.solvers.methods import optimum
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike, load_line


def best_rules(line: LineLike) -> dict[str, BestThresholds | BestWorkload]:
    """The best rule of each kind that suits the line, by name. The static one comes last."""
    if optimum(load_line(line)).chain.layout.workload is None:
        return {"best up-or-down": best_status(line), "best static": best_static(line)}
    return {
        "best workload by condition": best_workload(line, by_condition=True),
        "best workload": best_workload(line),
        "best CONWIP by machines up": best_status(line),
        "best CONWIP": best_static(line),
    }


def baseline_policies(line: LineLike = DEFAULT_LINE) -> dict[str, TablePolicy]:
    """By name: "optimal", the best simple rules, "always release" and "random".

    On two stations the rules are "best up-or-down" and "best static". On a route they are "best workload by
    condition", "best workload", "best CONWIP by machines up" and "best CONWIP".
    """
    solution = optimum(load_line(line))
    return {
        "optimal": TablePolicy(solution.line, solution.policy.table),
        **{name: rule.policy for name, rule in best_rules(line).items()},
        "always release": TablePolicy(solution.line, np.ones(solution.chain.size)),
        "random": TablePolicy(solution.line, np.full(solution.chain.size, 0.5)),
    }
