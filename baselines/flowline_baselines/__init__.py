"""Exact solutions of a flowline, exact scores for any policy, and the paper's theorems and tables."""

from flowline_baselines.analysis import Analysis, analyse
from flowline_baselines.diagnosis.critic import CriticCheck, check_critic
from flowline_baselines.diagnosis.horizon import best_for_discount
from flowline_baselines.fronts import evaluate_front
from flowline_baselines.multi_objective import register_multi_objective_env
from flowline_baselines.paper.frontier import capacity, efficient_frontier, least_inventory
from flowline_baselines.paper.printed_tables import reproduce_paper
from flowline_baselines.paper.questions import deterministic_limit, sweep, value_of_information
from flowline_baselines.paper.theorems import check_policy, check_theorems
from flowline_baselines.policies import TablePolicy, ThresholdPolicy
from flowline_baselines.progress import show_progress
from flowline_baselines.rules.baseline_policies import baseline_policies
from flowline_baselines.rules.thresholds import best_static, best_status
from flowline_baselines.rules.workload import best_workload
from flowline_baselines.scoring.evaluation import evaluate, observations, policy_table, simulate
from flowline_baselines.scoring.family import evaluate_family
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.buffer import fit_buffer
from flowline_baselines.solvers.errors import ConvergenceError
from flowline_baselines.solvers.mdp_export import to_mdp
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.value_iteration import finite_horizon
from flowline_baselines.solving import OptimumNotKnownError, solve

register_multi_objective_env()

__all__ = [
    "Analysis",
    "ConvergenceError",
    "CriticCheck",
    "OptimumNotKnownError",
    "Score",
    "Solution",
    "TablePolicy",
    "ThresholdPolicy",
    "analyse",
    "baseline_policies",
    "best_for_discount",
    "best_static",
    "best_status",
    "best_workload",
    "capacity",
    "check_critic",
    "check_policy",
    "check_theorems",
    "deterministic_limit",
    "efficient_frontier",
    "evaluate",
    "evaluate_family",
    "evaluate_front",
    "finite_horizon",
    "fit_buffer",
    "least_inventory",
    "observations",
    "policy_table",
    "reproduce_paper",
    "show_progress",
    "simulate",
    "solve",
    "sweep",
    "to_mdp",
    "value_of_information",
]
