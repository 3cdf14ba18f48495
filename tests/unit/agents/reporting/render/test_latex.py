"""Tables as LaTeX. `make test-interop` compiles them."""

import re

from hypothesis import given
from hypothesis import strategies as st

from flowline_agents.reporting.render.latex import to_latex
from flowline_baselines.text_table import TextTable


def latex(header, rows, legend=()):
    (page,) = to_latex(TextTable(header, rows, legend))
    return page.decode()


def test_no_name_becomes_a_latex_command_an_option_or_a_ligature():
    text = latex(["agent"], [[r"[1]\input{x}#"], ["*a--b"], ["TD(λ)"]])
    assert r"{[}1]{\textbackslash}input\{x\}\# \\" in text
    assert r"{*}a-{}-b \\" in text
    assert r"TD(\ensuremath{\lambda}) \\" in text
    assert text.isascii()


def test_a_figure_has_a_minus_sign_and_a_name_keeps_its_hyphen():
    assert r"q -1 & \ensuremath{-}3 to \ensuremath{-}1 & 1e-05 \\" in latex(
        list("abc"), [["q -1", "-3 to -1", "1e-05"]]
    )


def test_another_script_stays_as_it_is_and_its_package_is_named():
    text = latex(["agent"], [["агент"]])
    assert ("агент" in text, "[T2A]{fontenc}" in text) == (True, True)
    assert "fontenc" not in latex(["agent"], [["café"]])


@given(st.integers(1, 25), st.integers(1, 90))
def test_every_figure_stands_once_beside_its_rows_name(columns, rows):
    header = ["name", *(f"a long title {column}" for column in range(columns))]
    cells = [[f"row{row}", *(f"r{row}c{column}" for column in range(columns))] for row in range(rows)]
    pages = [page.decode() for page in to_latex(TextTable(header, cells))]
    found = []
    for line in "\n".join(pages).splitlines():
        figures = re.findall(r"r(\d+)c(\d+)", line)
        assert all(line.startswith(f"row{row} &") for row, _ in figures)
        assert len(figures) <= 14
        found += figures
    assert sorted(found) == sorted(
        (str(row), str(column)) for row in range(rows) for column in range(columns)
    )
    assert all(page.count(r"\\") <= 44 for page in pages)
    assert all(("Part" in page) == (len(pages) > 1) for page in pages)
