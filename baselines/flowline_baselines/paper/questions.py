"""The paper's questions about failure information, for any line."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from flowline_baselines.levels import Levels
from flowline_baselines.paper.grid import two_stations
from flowline_baselines.rules.thresholds import best_static, best_status, release_optimum
from flowline_baselines.scoring.score import cost_gap_of, gap_of
from flowline_baselines.solvers.buffer import fit_buffer
from flowline_baselines.solvers.hidden import hidden_optimum
from flowline_baselines.solvers.methods import optimum, solve_full
from flowline_baselines.solvers.solution import Solution
from flowline_gym import InputError, load_line
from flowline_gym.chain.size import check_size, within_limit
from flowline_gym.errors import require_count
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike
from flowline_gym.lines.fields import parse_number
from flowline_gym.lines.paths import changes_for


@dataclass(frozen=True)
class Informed:
    """The best policy with some information: its value, its gap to the optimum, and its levels by j."""

    value: float
    gap: float
    levels: Levels
    proven: bool = True
    cost_gap: float | None = None


@dataclass(frozen=True)
class InformationValue:
    """The best policy that sees every failure, that sees only up or down, and that sees nothing."""

    conditions: tuple[str, ...]
    optimal: Informed
    status: Informed
    static: Informed
    memory: Informed | None = None  # sees up or down, and remembers; None where that optimum is not known

    def by_name(self) -> dict[str, Informed]:
        """The policies, from the best informed to the least."""
        with_memory = {"up or down, with memory": self.memory} if self.memory else {}
        return {"optimal": self.optimal, **with_memory, "up or down only": self.status, "static": self.static}

    def titled(self) -> dict[str, Informed]:
        """The same, under the words that tables and pictures use."""
        titles = {"up or down only": "simple rule (status)", "static": "simple rule"}
        return {titles.get(name, name): policy for name, policy in self.by_name().items()}


@dataclass(frozen=True)
class Sweep:
    """The value of information at each value of a field."""

    field: str
    values: list[float]
    results: list[InformationValue]
    buffer_notes: tuple[str, ...] = ()  # from `fit_buffer`, for each line that it changed


@dataclass(frozen=True)
class PhaseLevels:
    """The optimum at one number of phases. A level in jobs is the level divided by station 2's phases."""

    phases: int
    value: float
    conditions: tuple[str, ...]
    levels_in_jobs: tuple[float | None, ...]


def value_of_information(line: LineLike = DEFAULT_LINE) -> InformationValue:
    """Find what it is worth to know that a machine is down, to watch the clock, and to know the cause.

    Args:
        line: anything that `load_line` takes, without `dispatch`.

    Returns:
        The best policy's `value`, `gap` and `levels` under each kind of information: `optimal`, `memory`,
            `status` and `static`. The levels of `memory` are those of the first step of a stop.
    """
    load_line(line).refuse_target("line: the value of information", "flowline solve says what it saves there")
    solution = release_optimum(line, "the value of information")
    result, hidden = _without_memory(solution.line), hidden_optimum(solution, "status")
    if hidden is None or not hidden.known:
        return result
    levels = result.optimal.levels
    if hidden.down_levels:
        levels = (hidden.up_level, *[hidden.down_levels[0][1]] * (len(levels) - 1))
    # Memory cannot do worse than none, nor better than seeing all, though rounding could show it so.
    regret = min(max(solution.value - hidden.value, 0.0), best_status(solution.line).regret)
    return replace(result, memory=_informed(solution, regret, levels))


def _without_memory(line: BaseLine) -> InformationValue:
    solution = optimum(line)
    status, static = (
        _informed(solution, best.regret, best.levels, best.proven)
        for best in (best_status(line), best_static(line))
    )
    return InformationValue(
        solution.conditions, _informed(solution, 0.0, tuple(solution.thresholds)), status, static
    )


def _informed(solution: Solution, regret: float, levels: Levels, proven: bool = True) -> Informed:
    return Informed(
        solution.value - regret, gap_of(solution, regret), levels, proven, cost_gap_of(solution, regret)
    )


def sweep(line: LineLike, field: str, values: Iterable[float], *, fit_buffers: bool = True) -> Sweep:
    """Find the levels and the value of information as one numeric field changes.

    Args:
        line: anything that `load_line` takes, without `dispatch`.
        field: a path, such as "station2.failures.0.repair_rate", or a bare name such as "repair_rate", which
            sets that field wherever it occurs. When one probability changes, the others keep their ratios.
        values: the numbers to give the field.
        fit_buffers: put each line through `fit_buffer`, and not only one that is too large.

    Returns:
        The `values`, and for each of them one of `results`, as `value_of_information` gives it but without
            `memory`.
    """
    line = load_line(line)
    line.refuse_dispatch("line: a sweep of release levels")
    line.refuse_target("line: a sweep of release levels", "use efficient_frontier, or a line with a profit")
    if field == "min_throughput":
        raise InputError("field: to vary min_throughput, use efficient_frontier or flowline frontier")
    try:
        numbers = [parse_number(value) for value in values]
    except ValueError as error:
        raise InputError(f"values: {error}") from None
    if not numbers:
        raise InputError("values: give at least one")
    lines = [line.updated(changes_for(line, field, number)) for number in numbers]
    notes: list[str] = []
    lines = [
        each if within_limit(each) and not fit_buffers else fit_buffer(each, notes.append) for each in lines
    ]
    for each in lines:
        check_size(each)
    return Sweep(field, numbers, [_without_memory(each) for each in lines], tuple(notes))


def deterministic_limit(line: LineLike = DEFAULT_LINE, max_phases: int = 64) -> list[PhaseLevels]:
    """Find the optimum as processing nears deterministic, with more and more phases and the same means.

    A station with several machines keeps its single phase. Λ takes its default at each number of phases.

    Args:
        line: anything that `load_line` takes that has two stations.
        max_phases: the phases double from 1 up to this.

    Returns:
        For each number of `phases`, the optimal `value` and the `levels_in_jobs`.
    """
    require_count("max_phases", max_phases)
    line = two_stations(line, "the number of phases")
    stations = [name for name in ("station1", "station2") if getattr(line, name).machines == 1]
    if not stations:
        raise InputError("machines: phases need a station with one machine; set machines to 1 at either")
    counts = [*(2**power for power in range((max_phases - 1).bit_length())), max_phases]
    lines = [
        line.updated({"uniformization_rate": None} | {f"{name}.phases": count for name in stations})
        for count in counts
    ]
    check_size(lines[-1].updated({"max_jobs": line.given_max_jobs or 1}))
    rows = []
    for count, solution in zip(counts, map(solve_full, lines), strict=True):
        s = solution.chain.layout.job_load
        in_jobs = tuple(None if level is None else level / s for level in solution.thresholds)
        rows.append(PhaseLevels(count, solution.value, solution.conditions, in_jobs))
    return rows
