"""A table as LaTeX, for the booktabs package, laid out to fit a page. Users' names stay text.

Nothing is scaled. Headers wrap, columns that do not fit go to a second block under the first, and rows that
do not fit go to another page.
"""

import re
from functools import cache
from itertools import zip_longest
from pathlib import Path

import matplotlib
from matplotlib.font_manager import get_font
from pylatexenc.latexencode import unicode_to_latex

from flowline_agents.runs.storage import FORMAT_VERSION
from flowline_baselines.text_table import TextTable

Lines = list[str]  # of one cell

_FONT_SIZE, _PADDING = 9, 4  # in points, as are all widths
_PAGE_WIDTH, _WIDEST_CELL = 5.5 * 72.27, 115
_LINES_ON_A_PAGE = 44  # of 11 points, which leaves room for the legend and a caption
_LINES_AROUND_A_BLOCK = 2  # for its rules
# At the start of a row, LaTeX would take [ or * for an option.
_ALSO_ESCAPED = {"[": "{[}", "*": "{*}", "|": r"{\textbar}", '"': r"\texttt{\char34}"}
_NEEDS_NO_PACKAGE = re.compile("[!-~Α-ω–…−≈≤≥]")  # any other letter stays as it is, in UTF-8
_OTHER_SCRIPTS = (
    r"% Letters beyond Latin need \usepackage[T2A]{fontenc} for Cyrillic, or else XeLaTeX or LuaLaTeX."
)


def to_latex(table: TextTable) -> list[bytes]:
    """The table and its legend, to `\\input` inside a `table`. A long one has several pages."""
    header, rows = _wrapped_cells(table)
    pages: list[list[str]] = [[]]
    room: float = _LINES_ON_A_PAGE
    for columns in _blocks(table, [header, *rows]):
        heading, *body = ([row[column] for column in columns] for row in (header, *rows))
        around = _height(heading) + _LINES_AROUND_A_BLOCK
        while body:
            if pages[-1] and around + sum(map(_height, body)) > room:
                pages.append([])
                room = _LINES_ON_A_PAGE
            room, taken = room - around, list[list[Lines]]()
            while body and (_height(body[0]) <= room or not taken):
                room -= _height(body[0])
                taken.append(body.pop(0))
            pages[-1].append(_tabular(heading, taken, table.name_columns))
    parts = [f"Part {number} of {len(pages)}." for number in range(1, len(pages) + 1)]
    return [
        _page(blocks, [part, *table.legend] if pages[1:] else list(table.legend))
        for blocks, part in zip(pages, parts, strict=True)
    ]


def _wrapped_cells(table: TextTable) -> tuple[list[Lines], list[list[Lines]]]:
    """Every cell as lines. A header is no wider than its column's other cells, or than its longest word."""
    rows = [[_wrapped(cell, _WIDEST_CELL) for cell in row] for row in table.rows]
    header = []
    for column, name in enumerate(table.header):
        texts = [*name.split(), *(line for row in rows for line in row[column])]
        header.append(_wrapped(name, min(max(map(_width, texts), default=0), _WIDEST_CELL)))
    return header, rows


def _wrapped(text: str, width: float) -> Lines:
    """Lines break at spaces; and within a word only if that alone is too wide."""
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in re.findall(r" *[^ ]+", paragraph):
            for piece in [word] if _width(word.lstrip()) <= width else word:
                if lines[-1] and _width(lines[-1] + piece) > width:
                    lines.append(piece.lstrip())
                else:
                    lines[-1] += piece
    return lines


def _blocks(table: TextTable, rows: list[list[Lines]]) -> list[list[int]]:
    """The columns of each block. Every block begins with the names."""
    widths = [
        2 * _PADDING + max(_width(line) for cell in cells for line in cell)
        for cells in zip(*rows, strict=True)
    ]
    names = list(range(min(table.name_columns, len(widths))))
    blocks = [names.copy()]
    for column in range(len(names), len(widths)):
        if sum(widths[each] for each in [*blocks[-1], column]) > _PAGE_WIDTH + 2 * _PADDING:
            blocks.append(names.copy())
        blocks[-1].append(column)
    return blocks


def _height(row: list[Lines]) -> float:
    """A row's height in lines of text. A row of several lines has some space after it."""
    lines = max(map(len, row))
    return lines if lines == 1 else lines + 0.3


def _width(text: str) -> float:
    """A text's width in points, in Computer Modern, which is wider than Times.

    Small sizes run a little wide.
    """
    return 1.04 * _FONT_SIZE * sum(map(_letter_width, _with_minus_signs(text)))


@cache
def _letter_width(letter: str) -> float:
    """A letter's width as a share of the font's size. One from another font gets a generous guess."""
    if not letter.isascii() or letter in "<>|\\_{}":
        return 0.5 if letter == "–" else 0.8 if ord(letter) < 0x2300 else 1.0
    font = get_font(Path(matplotlib.get_data_path(), "fonts/ttf/cmr10.ttf"))
    font.set_size(100, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100


def _tabular(header: list[Lines], rows: list[list[Lines]], name_columns: int) -> str:
    def as_lines(row: list[Lines]) -> list[str]:
        lines = zip_longest(*row, fillvalue="")
        return [" & ".join(map(_escaped, line)) + r" \\" for line in lines]

    tallest = max(map(len, header))
    body = []
    for row in rows:
        figures = [list(map(_with_minus_signs, cell)) for cell in row[name_columns:]]
        body += as_lines([*row[:name_columns], *figures])
        if _height(row) > 1 and row is not rows[-1]:
            body.append(r"\addlinespace[3pt]")
    alignment = "l" * name_columns + "r" * (len(header) - name_columns)
    heading = as_lines([[""] * (tallest - len(cell)) + cell for cell in header])
    opening = rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}"
    return "\n".join([opening, r"\toprule", *heading, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"])


def _page(blocks: list[str], legend: list[str]) -> bytes:
    text = rf"{{\centering\fontsize{{{_FONT_SIZE}}}{{11}}\selectfont\setlength\tabcolsep{{{_PADDING}pt}}"
    text += "\n" + "\\par\\medskip\n".join(blocks) + "\\par}\n"
    if legend:
        sentences = _escaped(_with_minus_signs(" ".join(legend)))
        text += rf"\smallskip{{\footnotesize\raggedright {sentences}\par}}" + "\n"
    notes = [rf"% format_version = {FORMAT_VERSION}. It needs \usepackage{{booktabs}}."]
    if max(text) > "ɏ":
        notes.append(_OTHER_SCRIPTS)
    return "\n".join([*notes, text]).encode()


def _with_minus_signs(text: str) -> str:
    return re.sub(r"(?<![\w-])-(?=\d)", "−", text)


def _escaped(text: str) -> str:
    def escape(letter: re.Match[str]) -> str:
        return _ALSO_ESCAPED.get(letter[0]) or unicode_to_latex(letter[0], unknown_char_warning=False)

    return re.sub(r"(?<=-)(?=-)", "{}", _NEEDS_NO_PACKAGE.sub(escape, text))  # two hyphens would make a dash
