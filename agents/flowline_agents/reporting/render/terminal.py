"""A report as text: a first screen with the answer, and the details for those who ask."""

import textwrap
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from flowline_agents.reporting import overall_tables, prose, tables
from flowline_agents.reporting.cells import Block
from flowline_agents.reporting.levels import levels_on
from flowline_agents.reporting.remarks import diagnoses_on, remarks, warnings_on, warnings_over
from flowline_agents.reporting.rivals import improvement_sentences
from flowline_agents.reporting.targets import targets_table
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, LineResult
from flowline_baselines.text_table import TextTable

TARGETS_CAPTION = (
    "Whether each agent meets the target, and its inventory beside the least that does (medians)."
)
LINES_CAPTION = "How far each agent is from the optimum, as the median over its seeds. Less is better."

_WIDTH, _HEIGHT = 100, 29  # of the first screen; the command adds a line that names the report
_CONDITIONS, _CONDITIONS_ON_A_ROUTE = 6, 4  # in its table of levels


class _Need(IntEnum):
    """How much a part belongs on the first screen. The least needed move to the details."""

    ALWAYS = 0
    RESULTS = 1
    WARNINGS = 2
    VERDICTS = 3
    EXTRAS = 4


class _Part(NamedTuple):
    need: _Need
    blocks: Sequence[Block]


def screens(comparison: ComparisonResult) -> tuple[list[Block], list[Block]]:
    """A report as text, in two parts: the first screen, and the details.

    The details begin with whatever did not fit on the first screen.
    """
    parts = _answer(comparison, with_published=True)
    if _height(_blocks(part for part in parts if part.need <= _Need.RESULTS)) > _HEIGHT:
        parts = _answer(comparison, with_published=False)
    fits = [False] * len(parts)
    for number in sorted(range(len(parts)), key=lambda number: parts[number].need):
        with_it = (part for at, part in enumerate(parts) if fits[at] or at == number)
        fits[number] = parts[number].need is _Need.ALWAYS or _height(_blocks(with_it)) <= _HEIGHT
    first = _blocks(part for part, does_fit in zip(parts, fits, strict=True) if does_fit)
    moved = _blocks(part for part, does_fit in zip(parts, fits, strict=True) if not does_fit)
    return first, ["", *moved, *_details(comparison)] if moved else _details(comparison)


def line_screen(line: LineResult) -> list[Block]:
    """The whole answer for one line as text, without the published agents."""
    return _blocks(_on_one_line(line, [], []))


def _answer(comparison: ComparisonResult, *, with_published: bool) -> list[_Part]:
    """The parts of the first screen: for one line its levels and gaps, and for several the scores."""
    closing = [*prose.agents_without_results(comparison), *improvement_sentences(comparison)]
    if len(comparison.lines) == 1:
        (line,) = comparison.lines
        return _on_one_line(line, comparison.rivals_on(line) if with_published else [], closing)
    targets = targets_table(comparison.lines)
    agents = [*comparison.overall, *(comparison.rivals_overall if with_published else ())]
    return [
        _Part(_Need.RESULTS, [TARGETS_CAPTION, targets, ""] if targets.rows else []),
        _Part(_Need.WARNINGS, [LINES_CAPTION, overall_tables.lines_table(comparison), ""]),
        _Part(_Need.ALWAYS, [overall_tables.overall_table(agents)] if agents else []),
        _Part(_Need.RESULTS, [overall_tables.score_caption(agents), ""] if agents else []),
        _Part(_Need.VERDICTS, prose.lines_not_ahead(comparison.overall)),
        _Part(_Need.ALWAYS, [*prose.deciding_lines(comparison.overall), *closing]),
        _Part(_Need.WARNINGS, warnings_over(comparison.lines)),
    ]


def _on_one_line(line: LineResult, published: list[AgentResult], closing: list[str]) -> list[_Part]:
    """The parts of the answer for one line. If it has a target, whether that is met comes first."""
    shown = levels_on(line).most_visited(
        _CONDITIONS_ON_A_ROUTE if line.optimal_policy.on_a_route else _CONDITIONS
    )
    levels: list[Block] = [f"Release levels on {line.name}. {shown.caption()}", shown.table(), ""]
    gaps = _Part(_Need.ALWAYS, [tables.gap_table(line, published), ""])
    opening = [_Part(_Need.RESULTS, levels), gaps]
    if line.target:
        verdicts = [prose.verdict(line, agent) for agent in line.agents]
        opening = [_Part(_Need.RESULTS, [*verdicts, ""]), gaps, _Part(_Need.EXTRAS, levels)]
    return [
        *opening,
        _Part(_Need.ALWAYS, closing),
        _Part(_Need.WARNINGS, warnings_on(line)),
        _Part(_Need.EXTRAS, diagnoses_on(line)),
    ]


def _details(comparison: ComparisonResult) -> list[Block]:
    """The published agents, the other rules, the record of training and the remarks, line by line."""
    blocks: list[Block] = []
    has_many = len(comparison.lines) > 1
    if comparison.improvements:
        blocks += ["", overall_tables.improvement_table(comparison.improvements)]
    if has_many and (published := comparison.published_overall):
        blocks += ["", "Published agents, on those of the lines that they have run"]
        blocks.append(overall_tables.overall_table(published))
    for line in comparison.lines:
        if has_many:
            blocks += ["", *line_screen(line)]
        blocks += ["", f"All policies on {line.name}", tables.main_table(line), ""]
        if line.agents:
            blocks += [tables.learning_table(line), ""]
        blocks += [f"Note: {remark}" for remark in remarks(line)]
    return blocks


def _blocks(parts: Iterable[_Part]) -> list[Block]:
    blocks = [block for part in parts for block in part.blocks]
    return blocks[:-1] if blocks[-1:] == [""] else blocks


def _height(blocks: Iterable[Block]) -> int:
    """The lines that these blocks take in the terminal, or a few more."""

    def of_paragraph(text: str) -> int:
        return len(textwrap.wrap(text, _WIDTH, break_on_hyphens=False)) or 1

    def of_table(table: TextTable) -> int:
        widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
        is_tight = sum(widths) + 2 * len(widths) > _WIDTH  # so that the header takes two lines
        cells = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
        words = [max(map(len, name.split(" ", 1))) for name in table.header]
        lines_per_row = -(-(sum(map(max, cells, words)) + len(widths)) // _WIDTH)
        return (1 + is_tight + len(table.rows)) * lines_per_row + 1 + sum(map(of_paragraph, table.legend))

    return sum(of_paragraph(block) if isinstance(block, str) else of_table(block) for block in blocks)
