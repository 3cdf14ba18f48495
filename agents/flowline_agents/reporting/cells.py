"""The cells of a report's tables, which keep their numbers for the files that programs read."""

from collections.abc import Mapping, Sequence

from flowline_baselines.text_table import TextTable


class Cell(str):
    """A number as people see it. It keeps the `number` itself, for a file that programs read."""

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


Block = str | TextTable  # a paragraph or a table, in a report's order; an empty string is a blank line


def from_columns(columns: Mapping[str, Sequence[str]]) -> TextTable:
    """Build a table from named columns, leaving out any that holds only blanks and dashes."""
    kept = {name: cells for name, cells in columns.items() if set(cells) - {"", "–"}}
    rows = [list(row) for row in zip(*kept.values(), strict=True)]
    has_estimates = any(isinstance(cell, Cell) and cell.estimated for row in rows for cell in row)
    legend = ["≈ marks a Monte Carlo estimate, for an agent with memory."] if has_estimates else []
    return TextTable(list(kept), rows, legend)
