"""A table as LaTeX, for the booktabs package. Users' names stay text."""

import re

from pylatexenc.latexencode import RULE_DICT, UnicodeToLatexConversionRule, UnicodeToLatexEncoder

from flowline_agents.runs.storage import FORMAT_VERSION
from flowline_baselines.text_table import TextTable

# The library leaves these as they are. At the start of a row, LaTeX would take [ or * for an option.
_ALSO_ESCAPED = {ord(sign): f"{{{sign}}}" for sign in "[*"} | {ord("|"): r"\textbar"}
_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[UnicodeToLatexConversionRule(RULE_DICT, _ALSO_ESCAPED), "defaults"],
    unknown_char_policy="keep",  # such as Chinese, which XeLaTeX and LuaLaTeX can set
    unknown_char_warning=False,
)


def to_latex(table: TextTable) -> bytes:
    """A `tabular` environment and its legend, to `\\input` inside a table."""
    header, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in (table.header, *table.rows))
    lines = [
        f"% format_version = {FORMAT_VERSION}. It needs \\usepackage{{booktabs}}.",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}",
    ]
    if table.legend:
        lines.append(rf"\par\smallskip{{\footnotesize {_escaped(' '.join(table.legend))}\par}}")
    return ("\n".join(lines) + "\n").encode()


def _escaped(text: str) -> str:
    return re.sub(r"(?<=-)(?=-)", "{}", _ENCODER.unicode_to_latex(text))  # two hyphens would make a dash
