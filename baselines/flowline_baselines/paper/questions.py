"""The paper's questions about failure information, for any line."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from flowline_baselines.levels import Levels
from flowline_baselines.rules.level_search import best_static, best_status, optimum
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.solution import solve
from flowline_gym import InputError, Line, load_line
from flowline_gym.catalog import DEFAULT_LINE, LineLike
from flowline_gym.errors import require_count
from flowline_gym.fields import parse_number
from flowline_gym.size import check_size


@dataclass(frozen=True)
class Informed:
    """The best policy with some information: its value, its gap to the optimum, and its levels by j."""

    value: float
    gap: float
    levels: Levels
    proven: bool = True


@dataclass(frozen=True)
class InformationValue:
    """The best policy that sees every failure, that sees only up or down, and that sees nothing."""

    conditions: tuple[str, ...]
    optimal: Informed
    status: Informed
    static: Informed


@dataclass(frozen=True)
class Sweep:
    """The value of information at each value of a field."""

    field: str
    values: list[float]
    results: list[InformationValue]


@dataclass(frozen=True)
class PhaseLevels:
    """The optimum at one number of phases. A level in jobs is the level divided by station 2's phases."""

    phases: int
    value: float
    conditions: tuple[str, ...]
    levels_in_jobs: tuple[float | None, ...]


def value_of_information(line: LineLike = DEFAULT_LINE) -> InformationValue:
    """What it is worth to know that a machine is down, and why."""
    solution = optimum(load_line(line))
    status, static = (
        Informed(best.value, Score(best.value, "exact", solution).gap, best.levels, best.proven)
        for best in (best_status(solution.line), best_static(solution.line))
    )
    return InformationValue(
        solution.conditions, Informed(solution.value, 0.0, tuple(solution.thresholds)), status, static
    )


def sweep(line: LineLike, field: str, values: Iterable[float]) -> Sweep:
    """The levels and the value of information as one numeric field changes.

    `field` is a path, such as "station2.failures.0.repair_rate", or a bare name such as "repair_rate",
    which sets that field wherever it occurs. When one probability changes, the others keep their ratios.
    """
    line = load_line(line)
    try:
        numbers = [parse_number(value) for value in values]
    except ValueError as error:
        raise InputError(f"values: {error}") from None
    if not numbers:
        raise InputError("values: give at least one")
    lines = [line.updated(_changes(line, field, number)) for number in numbers]
    for each in lines:
        check_size(each)
    return Sweep(field, numbers, [value_of_information(each) for each in lines])


def _changes(line: Line, field: str, value: float) -> dict[str, Any]:
    stations = {"station1": line.station1, "station2": line.station2}
    path = field.replace("[", ".").replace("]", "").split(".")
    if path[-1] in ("name", "format_version", "failures", *stations):
        raise InputError(f"field: {field} is not a number of the line; try profit or station2.failure_rate")
    if field in ("repair_rate", "repair_phases", "mean_repair_time"):
        paths = [
            f"{name}.failures.{kind}.{field}"
            for name, each in stations.items()
            for kind in range(len(each.failures))
        ]
    elif field in ("failure_rate", "mean_time_to_failure"):
        paths = [f"{name}.{field}" for name, each in stations.items() if each.failures]
    elif field in ("processing_rate", "mean_processing_time", "phases", "machines"):
        paths = [f"{name}.{field}" for name in stations]
    else:
        paths = [field]
    if not paths:
        raise InputError(f"field: the line has no failures, so it has no {field} to sweep")
    changes = dict.fromkeys(paths, value)
    if len(path) == 4 and path[0] in stations and path[3] == "probability":
        failures = enumerate(stations[path[0]].failures)
        others = {kind: failure.probability for kind, failure in failures if str(kind) != path[2]}
        total = sum(others.values()) or 1.0
        changes |= {
            f"{path[0]}.failures.{kind}.probability": (1 - value) * share / total
            for kind, share in others.items()
        }
    return changes


def deterministic_limit(line: LineLike = DEFAULT_LINE, max_phases: int = 64) -> list[PhaseLevels]:
    """The optimum as processing nears deterministic: 1, 2, 4... `max_phases` phases, with the means kept.

    A station with several machines keeps its single phase. Λ takes its default at each number of phases.
    """
    require_count("max_phases", max_phases)
    line = load_line(line)
    stations = [name for name in ("station1", "station2") if getattr(line, name).machines == 1]
    if not stations:
        raise InputError("machines: phases need a station with one machine; set machines to 1 at either")
    counts = [*(2**power for power in range((max_phases - 1).bit_length())), max_phases]
    lines = [
        line.updated({"uniformization_rate": None} | {f"{name}.phases": count for name in stations})
        for count in counts
    ]
    check_size(lines[-1])
    rows = []
    for count, solution in zip(counts, map(solve, lines), strict=True):
        s = solution.line.station2.phases
        in_jobs = tuple(None if level is None else level / s for level in solution.thresholds)
        rows.append(PhaseLevels(count, solution.value, solution.conditions, in_jobs))
    return rows
