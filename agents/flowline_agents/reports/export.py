"""A report as files for a paper: tables as CSV and LaTeX, figures as PDF, and curves on one grid."""

from pathlib import Path
from typing import Any

from flowline_agents.reports import report_files
from flowline_agents.reports.contents import figures_of, tables_of
from flowline_agents.reports.curve_grid import curves_on_grid
from flowline_agents.reports.latex import to_latex
from flowline_agents.reports.results import Results
from flowline_agents.reports.tables import Cell, Span, Table
from flowline_agents.runs.storage import FORMAT_VERSION, to_csv, to_json, write_file


def write_export(results: Results, folder: Path) -> None:
    """Write the files. Those of an earlier export are replaced, and any others in the folder are left."""
    for name, table in tables_of(results).items():
        write_file(folder / f"{name}.csv", _table_csv(table))
        write_file(folder / f"{name}.tex", to_latex(table))
    for name, draw in figures_of(results).items():
        write_file(folder / f"{name}.pdf", report_files.render(draw, "pdf"))
    curves = curves_on_grid(results)
    write_file(folder / "curves.json", to_json(curves))
    write_file(folder / "curves.csv", _curves_csv(curves))


def _table_csv(table: Table) -> bytes:
    """Figures are numbers in full, so a gap is a share. A range has a column for each end."""
    columns: list[tuple[str, list[Any]]] = [(table.header[0], [row[0] for row in table.rows])]
    for name, *cells in list(zip(table.header, *table.rows, strict=True))[1:]:
        if any(isinstance(cell, Span) for cell in cells):
            lows, highs = zip(*(getattr(cell, "ends", (None, None)) for cell in cells), strict=True)
            columns += [(f"{name}, low", list(lows)), (f"{name}, high", list(highs))]
        else:
            columns.append((name, [getattr(cell, "number", None if cell == "–" else cell) for cell in cells]))
    columns.append(("estimates", [_estimates(table.header, row) for row in table.rows]))
    columns.append(("format_version", [FORMAT_VERSION] * len(table.rows)))
    return to_csv([name for name, _ in columns], zip(*(cells for _, cells in columns), strict=True))


def _estimates(header: list[str], row: list[str]) -> str:
    """The names of the columns in which a row has a Monte Carlo estimate."""
    return "; ".join(
        name for name, cell in zip(header, row, strict=True) if isinstance(cell, Cell) and cell.estimated
    )


def _curves_csv(curves: dict[str, Any]) -> bytes:
    rows = (
        [agent, line, seed, steps, score, FORMAT_VERSION]
        for agent, by_seed in curves["scores"].items()
        for seed, by_line in zip(curves["seeds"][agent], by_seed, strict=True)
        for line, scores in zip(curves["lines"], by_line, strict=True)
        for steps, score in zip(curves["steps"], scores, strict=True)
        if score is not None
    )
    return to_csv(["agent", "line", "seed", "steps", "score", "format_version"], rows)
