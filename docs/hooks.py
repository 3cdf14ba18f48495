"""What MkDocs adds to the pages: the reference, and copies of the repository's files that they link to."""

import importlib
import re
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File, Files

from flowline_cli import app

ROOT = Path(__file__).parent.parent
_MODULE_ROW = re.compile(r"(?m)^\| `(flowline_[\w.]+)` \|")  # in api.md
_OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)#]+)(?<!\.ipynb)(?<!\.md)\)")
_SHOWN_FILE = re.compile(r"<!-- file: ([\w./]+) -->")
_COMMANDS = "<!-- every command's options -->"


def on_files(files: Files, config: Any) -> Files:
    """Add a page for each public module, the changelog, and the linked files."""
    pages = [page.content_string for page in files.documentation_pages()]
    for path in {path for page in pages for path in _OUTSIDE_LINK.findall(page)}:
        if (ROOT / path).is_file():
            files.append(File.generated(config, f"repository/{path}", abs_src_path=str(ROOT / path)))
    for module in _MODULE_ROW.findall((ROOT / "docs/api.md").read_text(encoding="utf-8")):
        files.append(File.generated(config, f"api/{module}.md", content=_module_page(module)))
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "changelog.md", content=changelog))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links at those pages and files, show the scripts, and list the commands."""
    if page.file.src_uri == "api.md":
        markdown = _MODULE_ROW.sub(r"| [`\1`](api/\1.md) |", markdown)
    markdown = _SHOWN_FILE.sub(_listing, markdown)
    if _COMMANDS in markdown:
        markdown = markdown.replace(_COMMANDS, _commands())
    return _OUTSIDE_LINK.sub(r"](repository/\1)", markdown.replace("](../CHANGELOG.md)", "](changelog.md)"))


def _listing(marker: re.Match[str]) -> str:
    """A script of the repository, so that a page shows it without a second copy."""
    return f'```python title="{marker[1]}"\n{(ROOT / marker[1]).read_text(encoding="utf-8")}```'


def _module_page(name: str) -> str:
    module = importlib.import_module(name)
    return "\n\n".join(
        [f"# {name}", module.__doc__ or "", *(_entry(module, each) for each in module.__all__)]
    )


def _entry(module: Any, name: str) -> str:
    """A name's reference. Lines and envs inherit most of their members, so those are shown."""
    options = "\n    options:\n      inherited_members: true" if module.__name__ == "flowline_gym" else ""
    return f"::: {module.__name__}.{name}{options}"


def _commands() -> str:
    group: Any = typer.main.get_command(app)
    parent = group.context_class(group, info_name="flowline", terminal_width=84)
    helps = {
        name: command.get_help(command.context_class(command, parent, name))
        for name, command in group.commands.items()
    }
    return "\n\n".join(f"## flowline {name}\n\n```text\n{text}\n```" for name, text in helps.items())
