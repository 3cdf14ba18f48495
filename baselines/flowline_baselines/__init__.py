"""Exact solutions of a flowline, exact scores for any policy, and the paper's theorems and tables."""

from flowline_baselines.paper.frontier import capacity, efficient_frontier, least_inventory
from flowline_baselines.paper.printed_tables import reproduce_paper
from flowline_baselines.paper.questions import deterministic_limit, sweep, value_of_information
from flowline_baselines.paper.theorems import check_policy, check_theorems
from flowline_baselines.policies import TablePolicy, ThresholdPolicy
from flowline_baselines.rules.baseline_policies import baseline_policies
from flowline_baselines.rules.level_search import best_static, best_status
from flowline_baselines.scoring.evaluation import evaluate, simulate
from flowline_baselines.scoring.score import Score
from flowline_baselines.scoring.tabulate import policy_table
from flowline_baselines.solvers.linear_systems import ConvergenceError
from flowline_baselines.solvers.mdp_export import to_mdp
from flowline_baselines.solvers.solution import Solution, solve
from flowline_baselines.solvers.value_iteration import finite_horizon

__all__ = [
    "ConvergenceError",
    "Score",
    "Solution",
    "TablePolicy",
    "ThresholdPolicy",
    "baseline_policies",
    "best_static",
    "best_status",
    "capacity",
    "check_policy",
    "check_theorems",
    "deterministic_limit",
    "efficient_frontier",
    "evaluate",
    "finite_horizon",
    "least_inventory",
    "policy_table",
    "reproduce_paper",
    "simulate",
    "solve",
    "sweep",
    "to_mdp",
    "value_of_information",
]
