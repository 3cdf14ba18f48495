"""A MkDocs hook that shows each notebook as a page, with its stored outputs."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

NOTEBOOKS = Path(__file__).parent.parent / "notebooks"


def on_files(files: Files, config: Any) -> Files:
    """Add the pages, each beside its own notebook to download."""
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        cells = json.loads(path.read_bytes())["cells"]
        page = "\n\n".join([*_parts(cells), f"[Download this notebook]({path.name})"])
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=page))
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point the manual's links at those pages."""
    return re.sub(r"\]\(\.\./(notebooks/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)


def _parts(cells: list[dict[str, Any]]) -> Iterator[str]:
    for cell in cells:
        source = "".join(cell["source"])
        yield (
            f"```python\n{source}\n```"
            if cell["cell_type"] == "code"
            else source.replace("](../docs/", "](../")
        )
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                yield f"![The cell's picture](data:image/png;base64,{''.join(data['image/png']).strip()})"
            elif text := "".join(output.get("text") or data.get("text/plain", "")):
                yield f"```text\n{text.rstrip()}\n```"
