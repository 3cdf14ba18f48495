"""A comparison for programs to read: results.json, and the CSV files."""

from typing import Any

from flowline_agents.reporting.cells import Cell, Span
from flowline_agents.results.baselines import checksum
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.curve_grid import CurveGrid
from flowline_agents.results.records import Metrics, RunResult
from flowline_agents.runs.curve import levels_text
from flowline_agents.runs.storage import FORMAT_VERSION, to_csv
from flowline_baselines.text_table import TextTable
from flowline_gym import __version__

# Programs may read results.csv by position, so a new column goes at the end.
_RUN_COLUMNS = (
    *("line", "policy", "seed", "information", "steps", "value"),
    *("gap", "information_captured", "worst_regret", "throughput", "work_in_progress", "cycle_time"),
    *("threshold_form", "finishes_jobs", "nested", "optimal_levels", "steps_to_pass_static", "cpu_seconds"),
    *("levels", "format_version", "track", "method", "cost_gap", "attainable_gap"),
    *("value_low", "value_high", "steps_taken", "learning_regret", "score", "shortfall"),
    *("reward", "levels_off", "flat", "pausing_gap"),
)


def results_document(comparison: ComparisonResult) -> dict[str, Any]:
    """The content of results.json."""
    lines = [{"name": line.name} | line.model_dump(mode="json") for line in comparison.lines]
    return {
        "version": __version__,
        "lines": [line | {"checksum": checksum(line)} for line in lines],
        "overall": [agent.model_dump(mode="json") for agent in comparison.overall],
        "improvements": [pair.model_dump(mode="json") for pair in comparison.improvements],
        "failures": comparison.failures,
    }


def runs_csv(comparison: ComparisonResult, *, with_published: bool = False) -> bytes:
    """A CSV file with a row for each baseline and each run. The last columns have the agents' settings."""
    settings = {agent.name: agent.settings for line in comparison.lines for agent in line.agents}
    setting_names = list(dict.fromkeys(name for of_agent in settings.values() for name in of_agent))
    rows = []
    for line in comparison.lines:
        named: list[tuple[str, Metrics]] = [(rule.name, rule) for rule in line.baselines]
        named += [(agent.name, run) for agent in line.agents for run in agent.runs]
        named += [(each.title, run) for each in line.published if with_published for run in each.runs]
        for name, policy in named:
            low, high = policy.interval or (None, None)
            cells = policy.model_dump() | {
                "line": line.name,
                "policy": name,
                "value_low": low,
                "value_high": high,
            }
            cells |= {"levels": levels_text(policy.levels or ()), "format_version": FORMAT_VERSION}
            chosen = settings.get(name, {}) if isinstance(policy, RunResult) else {}
            rows.append(
                [*(_rounded(cells.get(column)) for column in _RUN_COLUMNS), *map(chosen.get, setting_names)]
            )
    return to_csv([*_RUN_COLUMNS, *(f"settings.{name}" for name in setting_names)], rows)


def checkpoints_csv(comparison: ComparisonResult) -> bytes:
    """A CSV file with a row for each point of each learning curve that the plots show."""
    rows = (
        [
            *(agent.title, line.name, run.seed, agent.steps, point.steps, _rounded(point.gap), point.method),
            *(levels_text(point.levels or ()), point.throughput, point.work_in_progress, FORMAT_VERSION),
        ]
        for line in comparison.lines
        for agent in (*line.agents, *comparison.rivals_on(line))
        for run in agent.runs
        for point in run.checkpoints
    )
    header = ["agent", "line", "seed", "budget", "steps", "gap", "method", "levels", "throughput"]
    return to_csv([*header, "work_in_progress", "format_version"], rows)


def curve_grid_csv(grid: CurveGrid) -> bytes:
    """A CSV file with a row for each score on the common grid of steps."""
    rows = (
        [agent, line, seed, steps, score, FORMAT_VERSION]
        for agent, by_seed in grid.scores.items()
        for seed, by_line in zip(grid.seeds[agent], by_seed, strict=True)
        for line, scores in zip(grid.lines, by_line, strict=True)
        for steps, score in zip(grid.steps, scores, strict=True)
        if score is not None
    )
    return to_csv(["agent", "line", "seed", "steps", "score", "format_version"], rows)


def table_csv(table: TextTable) -> bytes:
    """A table as CSV. Numbers are in full, so a gap is a share, and a range has a column for each end."""
    columns: list[tuple[str, list[Any]]] = [(table.header[0], [row[0] for row in table.rows])]
    for name, *cells in list(zip(table.header, *table.rows, strict=True))[1:]:
        if any(isinstance(cell, Span) for cell in cells):
            lows, highs = zip(*(getattr(cell, "ends", (None, None)) for cell in cells), strict=True)
            columns += [(f"{name}, low", list(lows)), (f"{name}, high", list(highs))]
        else:
            numbers = [getattr(cell, "number", None if cell == "–" else cell) for cell in cells]
            columns.append(("gamma" if name == "γ" else name, numbers))
    columns.append(("estimates", [_estimates(table.header, row) for row in table.rows]))
    columns.append(("format_version", [FORMAT_VERSION] * len(table.rows)))
    if table.legend:
        columns.append(("legend", [" ".join(table.legend), *[""] * (len(table.rows) - 1)]))
    return to_csv([name for name, _ in columns], zip(*(cells for _, cells in columns), strict=True))


def _estimates(header: list[str], row: list[str]) -> str:
    """The names of the columns in which a row has a Monte Carlo estimate."""
    return "; ".join(
        name for name, cell in zip(header, row, strict=True) if isinstance(cell, Cell) and cell.estimated
    )


def _rounded(cell: object) -> object:
    return float(f"{cell:.12g}") if isinstance(cell, float) else cell
