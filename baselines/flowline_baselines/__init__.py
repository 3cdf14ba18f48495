"""Exact solutions of a flowline, exact scores for any policy, and the paper's theorems and tables."""

from flowline_baselines.evaluation import evaluate, simulate
from flowline_baselines.frontier import capacity, efficient_frontier, least_inventory
from flowline_baselines.linear import ConvergenceError
from flowline_baselines.mdp import to_mdp
from flowline_baselines.paper import reproduce_paper
from flowline_baselines.policies import TablePolicy, ThresholdPolicy
from flowline_baselines.questions import deterministic_limit, sweep, value_of_information
from flowline_baselines.references import baseline_policies
from flowline_baselines.score import Score
from flowline_baselines.search import best_static, best_status
from flowline_baselines.solution import Solution, solve
from flowline_baselines.tabulate import policy_table
from flowline_baselines.theorems import check_policy, check_theorems
from flowline_baselines.value_iteration import finite_horizon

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
