"""Comparing a run's record with what its policy gives today."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

from flowline_agents.runs.curve import CURVE
from flowline_agents.runs.migrate import figures_since_redefined
from flowline_agents.runs.run_folder import ESTIMATED_POLICY, RECORD, Run
from flowline_baselines import Score, check_policy


def difference(run: Run, fresh: Score, *, only_its_value: bool = False) -> str | None:
    """The first stored figure that a fresh score of the run does not repeat, in words; None if all agree.

    `only_its_value` is enough to tell whether the table has changed. An estimate cannot be made again from a
    table, so there only the table's checksum is compared.
    """
    if run.has_memory:
        is_changed = run.table_checksum and not run.table_is_as_scored
        return f"{ESTIMATED_POLICY} has changed since it was scored" if is_changed else None
    figures = [(RECORD, name, run.score[name], getattr(fresh, name)) for name in ("gap", "value")]
    for file, name, recorded, found in figures if only_its_value else chain(figures, _figures(run, fresh)):
        if recorded is not None and not _agree(name, recorded, found, fresh):
            return f"its {name.replace('_', ' ')} is now {_text(found)}, and {file} records {_text(recorded)}"
    return None


def _figures(run: Run, fresh: Score) -> Iterator[tuple[str, str, Any, Any]]:
    """Each figure's file and name, what is recorded there, and what is found now."""
    redefined = figures_since_redefined(run.versions or {})
    for name, found in fresh.to_dict(without=redefined).items():
        yield RECORD, name, run.score.get(name), found
    if "checks" not in redefined:
        recorded = {check["name"]: check["holds"] for check in run.checks}
        for check in check_policy(fresh):
            yield RECORD, f"check of {check.name!r}", recorded.get(check.name), check.holds
    for point in run.checkpoints()[-1:]:
        yield CURVE, "gap", point.gap, fresh.gap


def _agree(name: str, recorded: Any, found: Any, fresh: Score) -> bool:
    """Numbers may differ by rounding, since another machine may have made the record."""
    if not isinstance(found, float) or not isinstance(recorded, int | float):
        return bool(recorded == found)
    solution, rounding = fresh.solution, 4 * fresh.solution.error_bound
    units = dict.fromkeys(["gap", "pausing_gap", "attainable_gap"], abs(solution.value))
    units |= {"value": 1.0, "worst_regret": 1.0, "cost_gap": solution.holding_cost_paid}
    tolerance = rounding / (units[name] or 1) if name in units else 1e-8
    return math.isclose(found, recorded, rel_tol=1e-9 if name == "value" else 1e-6, abs_tol=tolerance)


def _text(figure: Any) -> str:
    return f"{figure:.9g}" if isinstance(figure, float) else str(figure)
