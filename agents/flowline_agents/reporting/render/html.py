"""A comparison as one HTML page, which holds its plots."""

import base64
from collections.abc import Mapping
from importlib import resources
from typing import NamedTuple

import jinja2

from flowline_agents.reporting import prose
from flowline_agents.reporting.contents import stem, tables_of
from flowline_agents.reporting.glossary import definitions
from flowline_agents.reporting.levels import levels_on
from flowline_agents.reporting.overall_tables import score_caption
from flowline_agents.reporting.remarks import diagnoses_on, remarks, warnings_on, warnings_over
from flowline_agents.reporting.render.terminal import LINES_CAPTION, TARGETS_CAPTION
from flowline_agents.reporting.rivals import improvement_sentences
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import LineResult
from flowline_agents.runs.storage import FORMAT_VERSION
from flowline_baselines.pictures.thresholds import fitting_a_picture
from flowline_gym.lines.catalog import DEFAULT_LINE, to_toml


class _Section(NamedTuple):
    """The text that the page shows of one line."""

    line: LineResult
    stem: str
    caption: str
    diagnoses: list[str]
    notes: list[str]
    definition: str

    @classmethod
    def of(cls, line: LineResult) -> "_Section":
        return cls(
            line,
            stem(line, ""),
            f"Release levels and gaps on {line.name}. {fitting_a_picture(levels_on(line)).caption()}",
            [*warnings_on(line), *diagnoses_on(line)],
            remarks(line),
            to_toml(line.line),
        )


def to_html(comparison: ComparisonResult, images: Mapping[str, bytes]) -> bytes:
    """The page, given the PNG files of its plots by their stems."""
    tables, lines = tables_of(comparison), comparison.lines
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        sections=list(map(_Section.of, lines)),
        first=_Section.of(max(lines, key=_shows_nesting)),
        tables=tables,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        verdicts=[*prose.verdicts(comparison), *prose.agents_without_results(comparison)],
        improvements=improvement_sentences(comparison),
        warnings=warnings_over(lines),
        score_caption=score_caption([*comparison.overall, *comparison.published_overall]),
        targets_caption=TARGETS_CAPTION,
        lines_caption=LINES_CAPTION,
        definitions=definitions(tables.values()),
        failures=comparison.failures,
        format_version=FORMAT_VERSION,
    )
    return page.encode()


def _shows_nesting(line: LineResult) -> tuple[bool, ...]:
    """A sort key for the line whose plot opens the page: one with agents, and if possible two stations."""
    return bool(line.agents), line.name == DEFAULT_LINE, not line.optimal_policy.on_a_route
