"""Writing a comparison's JSON, CSV, pictures and HTML page."""

import base64
import io
from importlib import resources

import jinja2

from flowline_agents.reports import text_tables
from flowline_agents.reports.pictures import plot_curves, plot_regions
from flowline_agents.reports.results import MEASURES, SHAPES, Results
from flowline_agents.runs.storage import FORMAT_VERSION, file_name, to_csv, to_json, write_file
from flowline_gym import load_line
from flowline_gym.catalog import to_toml

_COLUMNS = (
    "seed",
    "information",
    "steps",
    *MEASURES,
    *SHAPES,
    "optimal_levels",
    "steps_to_pass_static",
    "cpu_seconds",
)


def write_report(results: Results) -> None:
    """Write every report file, the figures first."""
    write_file(results.path / "results.json", to_json(results.to_dict()))
    write_file(results.path / "results.csv", _csv(results))
    sections = []
    for line in results.lines:
        pictures = {}
        for kind, plot in (("regions", plot_regions), ("curves", plot_curves)):
            image = io.BytesIO()
            plot(results, line).savefig(image, format="png")
            write_file(results.path / f"{file_name(line['name'])}-{kind}.png", image.getvalue())
            pictures[kind] = base64.b64encode(image.getvalue()).decode()
        main = text_tables.main_table(line)
        detail = text_tables.detail_table(line)
        definition = to_toml(load_line(line["line"]))
        sections.append({**line, **pictures, "main": main, "detail": detail, "definition": definition})
    source = (
        resources.files("flowline_agents.reports").joinpath("report.html.jinja").read_text(encoding="utf-8")
    )
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        sections=sections,
        overall=text_tables.overall_table(results.overall),
        failures=results.failures,
        format_version=FORMAT_VERSION,
    )
    write_file(results.path / "report.html", page.encode())


def _csv(results: Results) -> bytes:
    """A row for each baseline and each run."""
    rows = []
    for line in results.lines:
        named = [(each["name"], each) for each in line["baselines"]]
        named += [(each["name"], run) for each in line["agents"] for run in each["runs"]]
        for name, row in named:
            cells = [
                float(f"{cell:.10g}") if isinstance(cell, float) else cell for cell in map(row.get, _COLUMNS)
            ]
            levels = " ".join("null" if level is None else str(level) for level in row["levels"])
            rows.append([line["name"], name, *cells, levels, FORMAT_VERSION])
    return to_csv(["line", "policy", *_COLUMNS, "levels", "format_version"], rows)
