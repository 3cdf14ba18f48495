"""Every Python example in the README and docs runs, as does every notebook."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def examples(page, kind):
    """The examples that a comment above them marks as `kind`; "" for those with no mark."""
    found = re.findall(
        r"(?:<!-- ([\w ]+) -->\n)?```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    )
    assert {mark for mark, _ in found} <= {"", "interop", "d3rlpy", "needs SLURM"}
    return [compile(code, page.name, "exec") for mark, code in found if mark == kind]


@pytest.mark.parametrize(
    ("page", "kind"),
    [
        pytest.param(
            page, kind, id=f"{page.stem} {kind}".strip(), marks=[getattr(pytest.mark, kind)] if kind else []
        )
        for page in PAGES
        for kind in ("", "interop", "d3rlpy")
        if examples(page, kind)
    ],
)
def test_examples_run(page, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    namespace = {"__name__": "__main__"}
    for code in examples(page, kind):
        exec(code, namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_with_outputs_and_run(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    monkeypatch.setenv("NOTEBOOK_STEPS", "20000")
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    )
