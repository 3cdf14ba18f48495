"""What runs on a line are measured against: the optimum and the rules. No run affects them."""

from dataclasses import replace
from typing import Any

import numpy as np

from flowline_agents.reports.thresholds import optimal_levels
from flowline_baselines import OptimumNotKnownError, Score, Solution
from flowline_baselines.rules.baseline_policies import rule_searches, simple_rule
from flowline_baselines.rules.orders import ORDERS
from flowline_baselines.scoring.score import gap_of
from flowline_baselines.solvers.hidden import hidden_optimum
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solving import solve_hidden
from flowline_gym.lines.base_line import BaseLine

# Of a line in results.json.
FIELDS = ("states", "conditions", "notes", "baselines", "hidden", "scales", "optimal_policy")
_SLOW = ("best workload by condition", "best CONWIP by machines up")  # shown only as an agent's simple rule


def reference_scores(line: BaseLine, modes: set[str], buffer_note: str | None) -> dict[str, Any]:
    """A line's `FIELDS`, for agents with these modes of information."""
    solution = optimum(line)
    scales = {mode: scale_of(solution, mode) for mode in sorted(modes | {"full"})}
    simple = {scale["rule"] for scale in scales.values()}
    searches = rule_searches(solution).items()
    rules = {name: search() for name, search in searches if name in simple or name not in _SLOW}
    notes = replace(solution, buffer_note=buffer_note).warnings if buffer_note else solution.warnings
    if unproven := [name for name, rule in rules.items() if not rule.proven]:
        notes.append(
            "The line is too large to prove these levels best; they are the best found: "
            f"{', '.join(rule_title(name, scales) for name in unproven)}."
        )
    tables = {
        "optimal": solution.policy.table,
        **{name: rule.policy.table for name, rule in rules.items()},
        "always release": np.ones(solution.chain.size),
        "random": solution.chain.at_random(),
    }
    return {
        "states": solution.chain.size,
        "conditions": solution.conditions,
        "notes": notes,
        "baselines": [
            {"name": name, **Score.exact(solution, each).to_dict()} for name, each in tables.items()
        ],
        "hidden": [_hidden(solution, mode) for mode in sorted(modes - {"full"})],
        "scales": scales,
        "optimal_policy": optimal_levels(solution),
    }


def brief_reference_scores(line: BaseLine, information: str) -> dict[str, Any]:
    """Those `FIELDS` with only the optimum and the simple rule, which is enough for one run's answer."""
    solution, modes = optimum(line), sorted({information, "full"})
    rules = dict(simple_rule(solution, mode) for mode in modes)
    tables = {"optimal": solution.policy.table} | {name: rule.policy.table for name, rule in rules.items()}
    keys = [
        "value",
        "gap",
        "cost_gap",
        *["throughput", "work_in_progress", "shortfall"] * bool(line.min_throughput),
    ]
    scores = {name: Score.exact(solution, table) for name, table in tables.items()}
    baselines = [
        {"name": name, **{key: getattr(score, key) for key in keys}} for name, score in scores.items()
    ]
    baselines[0]["levels"] = solution.thresholds
    return {
        "states": solution.chain.size,
        "conditions": solution.conditions,
        "notes": [],
        "baselines": baselines,
        "hidden": [_hidden(solution, mode) for mode in modes if mode != "full"],
        "scales": {mode: scale_of(solution, mode) for mode in modes},
        "optimal_policy": optimal_levels(solution),
    }


def scale_of(solution: Solution, information: str) -> dict[str, Any]:
    """The gaps at which the score is 0 and 1, their precision, and their unit.

    A score of 1 is the optimum under the hidden information, if that is known.
    """
    name, rule = simple_rule(solution, information)
    hidden = None if information == "full" else hidden_optimum(solution, information)
    best = hidden if hidden and hidden.known else solution
    return {
        "rule": name,
        "rule_gap": gap_of(solution, rule.regret),
        "best_gap": gap_of(solution, solution.value - best.value),
        "precision": gap_of(solution, best.error_bound),
        "unit": 1.0 if solution.value else _cost_of_one_job(solution.line),
    }


def _cost_of_one_job(line: BaseLine) -> float:
    """The cost of holding one job for ever, in the units of a value. It scales gaps to an optimum of 0."""
    return line.holding_cost / (line.discount_rate or 1.0) or 1.0


def rule_title(name: str, scales: dict[str, Any]) -> str:
    """What people are shown in place of a baseline's name in results.json."""
    if name == scales["full"]["rule"]:
        return f"simple rule ({name})" if name in ORDERS else "simple rule"
    return "simple rule (status)" if name in ("best up-or-down", "best CONWIP by machines up") else name


def rule_row(line: dict[str, Any], information: str = "full") -> dict[str, Any]:
    """A reported line's simple rule, as an agent with this information meets it."""
    row = next(each for each in line["baselines"] if each["name"] == line["scales"][information]["rule"])
    return row | next((each["mark"] for each in line["hidden"] if each["information"] == information), {})


def _hidden(solution: Solution, information: str) -> dict[str, Any]:
    """What can be reached with hidden information: the optimum if known, its bounds, and the simple rule."""
    name, rule = simple_rule(solution, information)
    attainable_gap = Score.exact(solution, rule.policy.table, information).attainable_gap
    found = {
        "information": information,
        "mark": {"name": name, "value": rule.value, "attainable_gap": attainable_gap},
    }
    try:
        hidden = solve_hidden(solution, information)
    except OptimumNotKnownError as unknown:
        return found | {"optimum": None, "bounds": [unknown.lower_bound, unknown.upper_bound]}
    reached = Score(hidden.value, "exact", solution, information=information)
    best = {key: getattr(reached, key) for key in ("value", "gap", "cost_gap", "information_captured")}
    return found | {"optimum": best, "bounds": [hidden.lower_bound, hidden.upper_bound]}
