"""Finding a line's `Baselines`, or taking them from the last results.json, since the search is slow."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flowline_agents.results.levels import optimal_policy, shape_of
from flowline_agents.results.records import Baselines, HiddenResult, HiddenRule, Metrics, RuleResult, Scale
from flowline_agents.runs.storage import read_json
from flowline_baselines import OptimumNotKnownError, Score, Solution, check_policy
from flowline_baselines.rules.baseline_policies import rule_searches, simple_rule
from flowline_baselines.rules.orders import ORDERS
from flowline_baselines.scoring.score import gap_of
from flowline_baselines.solvers.hidden import hidden_optimum
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solving import solve_hidden
from flowline_gym import InputError, __version__
from flowline_gym.lines.base_line import BaseLine

_SLOW = ("best workload by condition", "best CONWIP by machines up")  # shown only as an agent's simple rule
_BRIEF = ("value", "gap", "cost_gap", "pausing_gap", "levels")
_BRIEF_ON_A_TARGET = (*_BRIEF, "throughput", "work_in_progress", "shortfall")


def find_baselines(line: BaseLine, modes: set[str], buffer_note: str | None = None) -> Baselines:
    """Score a line's optimum and all its rules, for agents with these modes of information."""
    solution = optimum(line)
    scales = {mode: scale_of(solution, mode) for mode in sorted(modes | {"full"})}
    simple = {scale.rule for scale in scales.values()}
    searches = rule_searches(solution).items()
    rules = {name: search() for name, search in searches if name in simple or name not in _SLOW}
    notes = replace(solution, buffer_note=buffer_note).warnings if buffer_note else solution.warnings
    if unproven := [rule_title(name, scales) for name, rule in rules.items() if not rule.proven]:
        notes.append(
            "The line is too large to prove these levels best; they are the best found: "
            f"{', '.join(unproven)}."
        )
    tables = {
        "optimal": solution.policy.table,
        **{name: rule.policy.table for name, rule in rules.items()},
        "always release": np.ones(solution.chain.size),
        "random": solution.chain.at_random(),
    }
    scores = {name: Score.exact(solution, table) for name, table in tables.items()}
    results = [_rule_result(name, score, score.to_dict()) for name, score in scores.items()]
    return _baselines(scores["optimal"], results, scales, notes)


def brief_baselines(line: BaseLine, information: str) -> Baselines:
    """Only the optimum and the simple rule, which is enough for one run's answer."""
    solution, modes = optimum(line), sorted({information, "full"})
    rules = dict(simple_rule(solution, mode) for mode in modes)
    scores = {"optimal": Score.of_optimum(solution)}
    scores |= {
        name: Score(rule.value, "exact", solution, None, rule.policy.table, rule.regret)
        for name, rule in rules.items()
    }
    measured = _BRIEF_ON_A_TARGET if line.min_throughput else _BRIEF
    results = [_rule_result(name, score, score.measures(measured)) for name, score in scores.items()]
    return _baselines(scores["optimal"], results, {mode: scale_of(solution, mode) for mode in modes}, [])


def _rule_result(name: str, score: Score, metrics: dict[str, Any]) -> RuleResult:
    return RuleResult(name=name, **metrics, **shape_of(check_policy(score)))


def _baselines(best: Score, rules: list[RuleResult], scales: dict[str, Scale], notes: list[str]) -> Baselines:
    solution = best.solution
    return Baselines(
        line=solution.line,
        states=solution.chain.size,
        conditions=list(solution.conditions),
        notes=notes,
        baselines=rules,
        hidden=[_hidden(solution, mode) for mode in scales if mode != "full"],
        scales=scales,
        optimal_policy=optimal_policy(best),
    )


def scale_of(solution: Solution, information: str) -> Scale:
    """The gaps at which a score is 0 and 1: the simple rule's, and the best one with this information."""
    name, rule = simple_rule(solution, information)
    hidden = None if information == "full" else hidden_optimum(solution, information)
    best, line = hidden if hidden and hidden.known else solution, solution.line
    cost_of_one_job = line.holding_cost / (line.discount_rate or 1.0) or 1.0  # of holding it for ever
    return Scale(
        rule=name,
        rule_gap=gap_of(solution, rule.regret),
        best_gap=gap_of(solution, solution.value - best.value),
        precision=gap_of(solution, best.error_bound),
        unit=1.0 if solution.value else cost_of_one_job,
    )


def rule_title(name: str, scales: dict[str, Scale]) -> str:
    """A baseline's name in reports, such as "simple rule" for "best static"."""
    if name == scales["full"].rule:
        return f"simple rule ({name})" if name in ORDERS else "simple rule"
    return "simple rule (status)" if name in ("best up-or-down", "best CONWIP by machines up") else name


def _hidden(solution: Solution, information: str) -> HiddenResult:
    name, rule = simple_rule(solution, information)
    attainable_gap = Score.exact(solution, rule.policy.table, information).attainable_gap
    mark = HiddenRule(name=name, value=rule.value, attainable_gap=attainable_gap)
    try:
        hidden = solve_hidden(solution, information)
    except OptimumNotKnownError as unknown:
        best, bounds = None, (unknown.lower_bound, unknown.upper_bound)
    else:
        score = Score(hidden.value, "exact", solution, information=information)
        measured = {key: getattr(score, key) for key in ("value", "gap", "cost_gap", "information_captured")}
        best, bounds = Metrics(**measured, attainable_gap=0.0), (hidden.lower_bound, hidden.upper_bound)
    return HiddenResult(information=information, mark=mark, optimum=best, bounds=bounds)


def checksum(line: dict[str, Any]) -> str:
    """A hash of the baselines in a line of results.json, by which damage to them is found."""
    fields = [line.get(name) for name in Baselines.model_fields]
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]


def saved_baselines(path: Path) -> list[Baselines]:
    """The undamaged baselines in a results.json that this release wrote; none if there is no such file."""
    with suppress(InputError):
        document = read_json(path, ["version", "lines"])
        if document["version"] == __version__ and isinstance(document["lines"], list):
            lines = (line for line in document["lines"] if isinstance(line, dict))
            return [Baselines(**line) for line in lines if line.get("checksum") == checksum(line)]
    return []


def saved_or_found(
    line: BaseLine, modes: set[str], buffer_note: str | None, saved: list[Baselines]
) -> Baselines:
    """A line's baselines: from those `saved` if they match, and otherwise by a new search."""
    for each in saved:
        same_task = each.line == line and each.scales.keys() == modes | {"full"}
        if same_task and (not buffer_note or any(note.startswith(buffer_note) for note in each.notes)):
            return each
    return find_baselines(line, modes, buffer_note)
