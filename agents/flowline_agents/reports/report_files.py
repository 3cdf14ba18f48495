"""Writing a comparison's JSON, CSV, pictures and HTML page."""

import base64
import io
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from flowline_agents.reports import text_tables, verdicts
from flowline_agents.reports.figures import MEASURES, SHAPES
from flowline_agents.reports.glossary import definitions
from flowline_agents.reports.ladder import ladder_panels, plot_ladder
from flowline_agents.reports.pictures import plot_curves, plot_regions, plot_worst_seeds
from flowline_agents.reports.profile import comparison_profiles, plot_profiles
from flowline_agents.reports.results import FIGURES, Results
from flowline_agents.reports.verdict_picture import plot_verdict
from flowline_agents.runs.storage import FORMAT_VERSION, file_name, to_csv, to_json, write_file
from flowline_gym import load_line
from flowline_gym.lines.catalog import to_toml

_COLUMNS = (
    "seed",
    "information",
    "steps",
    *(measure for measure in MEASURES if measure not in ("cost_gap", "attainable_gap")),
    *SHAPES,
    "optimal_levels",
    "steps_to_pass_static",
    "cpu_seconds",
)
_LATER_COLUMNS = (
    "track",
    "method",
    "cost_gap",
    "attainable_gap",
    "value_low",
    "value_high",
    "steps_taken",
    "learning_regret",
    "score",
)


def write_report(results: Results) -> None:
    """Write every report file, the figures first."""
    write_file(results.path / FIGURES, to_json(results.to_dict()))
    write_file(results.path / "results.csv", _csv(results))
    sections = [_section(results, line) for line in results.lines]
    pictures = {
        name: _save(plot_verdict(contests), results.path / f"{file_name(name)}-verdict.png")
        for name, contests in verdicts.by_agent(results.lines).items()
    }
    overall = text_tables.overall_table(results.overall)
    tables = [table for each in sections for table in (*each["tables"], each["detail"])]
    panels = ladder_panels(results.lines)
    ladder = _save(plot_ladder(panels), results.path / "ladder.png") if len(panels) > 2 else None
    several = len(results.lines) > 1 and results.overall
    profiles = comparison_profiles(results.lines, results.overall)
    profile = _save(plot_profiles(profiles), results.path / "profile.png") if several else None
    source = (
        resources.files("flowline_agents.reports").joinpath("report.html.jinja").read_text(encoding="utf-8")
    )
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        sections=sections,
        ladder=ladder,
        profile=profile,
        overall=overall,
        sentences=verdicts.leading_sentences(results.lines, results.overall),
        pictures=pictures,
        definitions=definitions([*tables, overall] if several else tables),
        failures=results.failures,
        format_version=FORMAT_VERSION,
    )
    write_file(results.path / "report.html", page.encode())


def _section(results: Results, line: dict[str, Any]) -> dict[str, Any]:
    """All that the page shows of one line. Its pictures are written too."""
    plots = {"regions": plot_regions, "curves": plot_curves}
    pictures = {
        kind: _save(plot(results, line), results.path / f"{file_name(line['name'])}-{kind}.png")
        for kind, plot in (plots | {"losses": plot_worst_seeds} if line["agents"] else plots).items()
    }
    return {
        **line,
        **pictures,
        "sentences": [verdicts.sentence(verdicts.contest(line, agent)) for agent in line["agents"]],
        "tables": text_tables.line_tables(line),
        "detail": text_tables.detail_table(line),
        "notes": text_tables.remarks(line),
        "definition": to_toml(load_line(line["line"])),
    }


def _save(figure: Figure, path: Path) -> str:
    """Write a picture, and return it as text for the page."""
    image = io.BytesIO()
    figure.savefig(image, format="png")
    write_file(path, image.getvalue())
    return base64.b64encode(image.getvalue()).decode()


def _csv(results: Results) -> bytes:
    """A row for each baseline and each run."""
    rows = []
    for line in results.lines:
        named = [(each["name"], each) for each in line["baselines"]]
        named += [(each["name"], run) for each in line["agents"] for run in each["runs"]]
        for name, row in named:
            low, high = row.get("interval") or (None, None)
            figures = {**row, "value_low": low, "value_high": high}
            levels = " ".join("null" if level is None else str(level) for level in row.get("levels") or ())
            earlier, later = (
                [_rounded(figures.get(key)) for key in keys] for keys in (_COLUMNS, _LATER_COLUMNS)
            )
            rows.append([line["name"], name, *earlier, levels, FORMAT_VERSION, *later])
    return to_csv(["line", "policy", *_COLUMNS, "levels", "format_version", *_LATER_COLUMNS], rows)


def _rounded(cell: object) -> object:
    return float(f"{cell:.12g}") if isinstance(cell, float) else cell
