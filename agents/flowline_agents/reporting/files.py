"""Writing a report into its comparison's folder, and an export for a paper."""

from functools import partial
from pathlib import Path

from flowline_agents.reporting.contents import plots_of, tables_of
from flowline_agents.reporting.levels import levels_of_all_lines
from flowline_agents.reporting.own_files import is_report_file, write_own_files
from flowline_agents.reporting.paper_tables import main_tables
from flowline_agents.reporting.plots.curves import plot_gap_curves
from flowline_agents.reporting.render import data, images
from flowline_agents.reporting.render.html import to_html
from flowline_agents.reporting.render.latex import to_latex
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.curve_grid import curves_on_grid
from flowline_agents.runs.comparison_folder import RESULTS_FILE
from flowline_agents.runs.storage import to_json

_CURVES_ON_A_PAGE = 6


def write_report(folder: Path, whole: ComparisonResult, shown: ComparisonResult) -> None:
    """Write the numbers of the `whole` comparison, and the page and plots of the part that is `shown`."""
    pictures = {name: images.to_png(plot) for name, plot in plots_of(shown).items()}
    files = {
        RESULTS_FILE: to_json(data.results_document(whole)),
        "results.csv": data.runs_csv(whole),
        "report.html": to_html(shown, pictures),
        **{f"{name}.png": picture for name, picture in pictures.items()},
    }
    write_own_files(folder, files, is_report_file, may_be_older=True)


def write_export(folder: Path, comparison: ComparisonResult, *, everything: bool) -> None:
    """Write the few files that a paper needs, or else `everything` in the report too."""
    grid = curves_on_grid(comparison)
    files = {
        "runs.csv": data.runs_csv(comparison, with_published=True),
        "checkpoints.csv": data.checkpoints_csv(comparison),
        "curves.json": to_json(grid._asdict()),
        "curves.csv": data.curve_grid_csv(grid),
        **_table_files(comparison, everything),
        **_plot_files(comparison, everything),
    }
    write_own_files(folder, files, lambda name: not is_report_file(name), may_be_older=False)


def _table_files(comparison: ComparisonResult, everything: bool) -> dict[str, bytes]:
    """Each table as CSV, and as LaTeX. If that needs several pages, the second is NAME-2.tex, and so on."""
    of_report = tables_of(comparison)
    tables = {
        name: table for name, table in of_report.items() if everything or name in ("improvement", "targets")
    }
    tables["thresholds"] = levels_of_all_lines(comparison)
    pairs = {name: (table, table) for name, table in tables.items()} | main_tables(comparison)
    files = {}
    for name, (for_programs, for_a_page) in pairs.items():
        files[f"{name}.csv"] = data.table_csv(for_programs)
        for number, page in enumerate(to_latex(for_a_page), start=1):
            files[f"{name}.tex" if number == 1 else f"{name}-{number}.tex"] = page
    return files


def _plot_files(comparison: ComparisonResult, everything: bool) -> dict[str, bytes]:
    lines, plots = comparison.lines, plots_of(comparison)
    pages: dict[str, list[images.Plot]] = {
        "curves": [
            partial(plot_gap_curves, comparison, lines[first : first + _CURVES_ON_A_PAGE])
            for first in range(0, len(lines), _CURVES_ON_A_PAGE)
        ]
    }
    for document, kind in (("thresholds", "-regions"), ("flows", "-flows"), ("sensitivity", "-sensitivity")):
        pages[document] = [plot for name, plot in plots.items() if name.endswith(kind)]
    if everything:
        pages |= {name: [plot] for name, plot in plots.items()}
    return {f"{name}.pdf": images.to_pdf(each) for name, each in pages.items() if each}
