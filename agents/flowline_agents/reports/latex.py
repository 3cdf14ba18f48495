"""A table as LaTeX, for the booktabs package. Users' names stay text."""

import re

from flowline_agents.reports.tables import Table
from flowline_agents.runs.storage import FORMAT_VERSION

_ESCAPES = {
    **{letter: "\\" + letter for letter in "#$%&_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*'`"},  # so that none starts an option or a ligature
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "–": "--",
    "…": r"\ldots{}",
    "≈": r"$\approx$",
    "†": r"\dag{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "γ": r"$\gamma$",
}


def to_latex(table: Table) -> bytes:
    """A `tabular` environment, to `\\input` inside a table."""
    rows = [" & ".join(map(_escaped, row)) + r" \\" for row in (table.header, *table.rows)]
    lines = [
        f"% format_version = {FORMAT_VERSION}. It needs \\usepackage{{booktabs}}.",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        r"\toprule",
        rows[0],
        r"\midrule",
        *rows[1:],
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return ("\n".join(lines) + "\n").encode()


def _escaped(text: str) -> str:
    apart = re.sub(r"(?<=-)(?=-)|(?<=,)(?=,)", "\0", text)  # two hyphens or commas would make one sign
    return "".join(_ESCAPES.get(letter, letter) for letter in apart).replace("\0", "{}")
