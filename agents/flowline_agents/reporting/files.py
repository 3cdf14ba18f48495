"""Writing a report into its comparison's folder, and an export for a paper."""

from functools import partial
from pathlib import Path

from flowline_agents.reporting import overall_tables
from flowline_agents.reporting.contents import plots_of, tables_of
from flowline_agents.reporting.levels import levels_of_all_lines
from flowline_agents.reporting.own_files import write_own_files
from flowline_agents.reporting.plots.curves import plot_gap_curves
from flowline_agents.reporting.render import data, images
from flowline_agents.reporting.render.html import to_html
from flowline_agents.reporting.render.latex import to_latex
from flowline_agents.reporting.tables import main_table
from flowline_agents.results.comparison import RESULTS_FILE, ComparisonResult
from flowline_agents.results.curve_grid import curves_on_grid
from flowline_agents.runs.storage import to_json, write_file


def write_report(folder: Path, whole: ComparisonResult, shown: ComparisonResult) -> None:
    """Write the numbers of the `whole` comparison, and the page and plots of the agents that are `shown`."""
    write_file(folder / RESULTS_FILE, to_json(data.results_document(whole)))
    pictures = {name: images.to_png(plot) for name, plot in plots_of(shown).items()}
    files = {"results.csv": data.runs_csv(whole), "report.html": to_html(shown, pictures)}
    files |= {f"{name}.png": picture for name, picture in pictures.items()}
    write_own_files(folder, files, unlisted_are_ours=True)


def write_export(folder: Path, comparison: ComparisonResult, *, everything: bool) -> None:
    """Write the few files that a paper needs, or else `everything` in the report too."""
    lines, all_tables, all_plots = comparison.lines, tables_of(comparison), plots_of(comparison)
    tables = {
        "main-table": overall_tables.paper_table(comparison) if lines[1:] else main_table(lines[0]),
        "thresholds": levels_of_all_lines(comparison),
    }
    wanted = ["improvement", "targets", *["lines"] * (len(lines) > overall_tables.MOST_LINES_ACROSS)]
    tables |= {name: table for name, table in all_tables.items() if everything or name in wanted}
    pages: dict[str, list[images.Plot]] = {
        "thresholds": [plot for name, plot in all_plots.items() if name.endswith("-regions")],
        "curves": [partial(plot_gap_curves, comparison, lines)],
        "flows": [plot for name, plot in all_plots.items() if name.endswith("-flows")],
    }
    pages |= {name: [plot] for name, plot in all_plots.items() if everything}
    grid = curves_on_grid(comparison)
    files = {
        "runs.csv": data.runs_csv(comparison, with_published=True),
        "checkpoints.csv": data.checkpoints_csv(comparison),
        "curves.json": to_json(grid._asdict()),
        "curves.csv": data.curve_grid_csv(grid),
    }
    for name, table in tables.items():
        files |= {f"{name}.csv": data.table_csv(table), f"{name}.tex": to_latex(table)}
    files |= {f"{name}.pdf": images.to_pdf(plots) for name, plots in pages.items() if plots}
    write_own_files(folder, files)
