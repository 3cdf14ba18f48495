"""The reference policies that agents are compared with."""

import numpy as np

from flowline_baselines.policies import TablePolicy
from flowline_baselines.rules.level_search import best_static, best_status, optimum
from flowline_gym.catalog import DEFAULT_LINE, LineLike, load_line


def baseline_policies(line: LineLike = DEFAULT_LINE) -> dict[str, TablePolicy]:
    """By name: "optimal", "best up-or-down", "best static", "always release" and "random"."""
    line = load_line(line)
    solution = optimum(line)
    return {
        "optimal": TablePolicy(line, solution.policy.table),
        "best up-or-down": best_status(line).policy,
        "best static": best_static(line).policy,
        "always release": TablePolicy(line, np.ones(len(solution.V))),
        "random": TablePolicy(line, np.full(len(solution.V), 0.5)),
    }
