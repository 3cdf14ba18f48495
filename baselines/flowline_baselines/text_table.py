"""A table of text, which a score prints and a report also writes as HTML, LaTeX and CSV."""

from collections.abc import Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    """The first `name_columns` say what a row is, and the others have numbers. The `legend` explains them."""

    header: list[str]
    rows: list[list[str]]
    legend: Sequence[str] = ()
    name_columns: int = 1

    def __str__(self) -> str:
        rows = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        padded = ([*map(str.ljust, row[:1], widths), *map(str.rjust, row[1:], widths[1:])] for row in rows)
        return "\n".join([*("  ".join(row).rstrip() for row in padded), *self.legend])
