"""A table of text. The terminal, the page, and the CSV and LaTeX files are all made from it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Cell(str):
    """A figure as people see it. It keeps its `number`, for a file that programs read."""

    number: float | None
    estimated: bool

    def __new__(cls, text: str, number: float | None = None, estimated: bool = False) -> "Cell":
        cell = super().__new__(cls, f"≈{text}" if estimated and number is not None else text)
        cell.number, cell.estimated = number, estimated and number is not None
        return cell


class Span(str):
    """A range or an interval as people see it. It keeps its two `ends`."""

    ends: Sequence[float]

    def __new__(cls, text: str, ends: Sequence[float]) -> "Span":
        span = super().__new__(cls, text)
        span.ends = ends
        return span


class Table(NamedTuple):
    """The first column has names, and the others figures."""

    header: list[str]
    rows: list[list[str]]


Block = str | Table  # a paragraph or a table, in a report's order; an empty string is a blank line


def from_columns(columns: Mapping[str, Sequence[str]]) -> Table:
    """A table of those columns that hold anything but blanks and dashes."""
    kept = {name: cells for name, cells in columns.items() if set(cells) - {"", "–"}}
    return Table(list(kept), [list(row) for row in zip(*kept.values(), strict=True)])


def as_text(block: Block) -> str:
    """A paragraph as it is, or a table in padded columns."""
    if isinstance(block, str):
        return block
    rows = [block.header, *block.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = ([*map(str.ljust, row[:1], widths), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("  ".join(row).rstrip() for row in padded)
