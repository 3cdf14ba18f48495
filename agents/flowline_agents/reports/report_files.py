"""Writing a comparison's JSON, CSV, pictures and HTML page."""

import base64
import io
from collections.abc import Callable
from importlib import resources
from typing import Any

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from flowline_agents.reports import answer, verdicts
from flowline_agents.reports.contents import figures_of, stem, tables_of
from flowline_agents.reports.figures import MEASURES
from flowline_agents.reports.glossary import definitions
from flowline_agents.reports.remarks import remarks
from flowline_agents.reports.results import FIGURES, Results
from flowline_agents.reports.targets import target_of
from flowline_agents.reports.threshold_picture import shown_levels
from flowline_agents.reports.thresholds import SHAPES, footnotes, levels_by_policy, levels_caption
from flowline_agents.runs.storage import FORMAT_VERSION, to_csv, to_json, write_file
from flowline_gym import load_line
from flowline_gym.lines.catalog import DEFAULT_LINE, to_toml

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
    "shortfall",
)


def write_report(results: Results) -> None:
    """Write every report file, the numbers first."""
    write_file(results.path / FIGURES, to_json(results.to_dict()))
    write_file(results.path / "results.csv", _csv(results))
    images = {}
    for name, draw in figures_of(results).items():
        image = render(draw, "png")
        write_file(results.path / f"{name}.png", image)
        images[name] = base64.b64encode(image).decode()
    write_file(results.path / "report.html", _page(results, images).encode())


def render(draw: Callable[[], Figure], kind: str) -> bytes:
    """Draw a figure as the content of a file of this kind, such as "png"."""
    image = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # publishers refuse Matplotlib's default, Type 3
        draw().savefig(image, format=kind)
    return image.getvalue()


def _page(results: Results, images: dict[str, str]) -> str:
    lines, overall, tables = results.lines, results.overall, tables_of(results)
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        sections=[_section(line) for line in lines],
        first=_section(max(lines, key=_shows_nesting)),
        tables=tables,
        images=images,
        sentences=verdicts.leading_sentences(lines, overall).values(),
        warnings=answer.sentences_over_lines(lines, overall) if len(lines) > 1 else [],
        score_caption=answer.score_caption(overall),
        targets_caption=answer.TARGETS_CAPTION,
        lines_caption=answer.LINES_CAPTION,
        definitions=definitions(tables.values()),
        failures=results.failures,
        format_version=FORMAT_VERSION,
    )


def _shows_nesting(line: dict[str, Any]) -> tuple[bool, ...]:
    """Ranks the lines for the picture that the page opens with."""
    return bool(line["agents"]), line["name"] == DEFAULT_LINE, not line["optimal_policy"]["on_a_route"]


def _section(line: dict[str, Any]) -> dict[str, Any]:
    """The text that the page shows of one line."""
    return {
        "name": line["name"],
        "stem": stem(line, ""),
        "has_target": bool(target_of(line)),
        "states": line["states"],
        "criterion": load_line(line["line"]).criterion,
        "caption": levels_caption(line, len(shown_levels(line)["optimal"])),
        "footnotes": footnotes(levels_by_policy(line, None)),
        "sentences": [verdicts.sentence(line, agent) for agent in line["agents"]],
        "more": answer.line_sentences(line),
        "notes": [note for note in remarks(line) if note not in answer.line_sentences(line)],
        "definition": to_toml(load_line(line["line"])),
    }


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
