"""Printing. Nothing here reads text as markup, so users' names stay as they are."""

import io
import json
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table

FORMAT_VERSION = 1  # of the JSON that commands print
WIDTH = 100
_QUIET_SECONDS = 2
_SECONDS_BETWEEN_LOG_LINES = 10
_CONDITIONS_SHOWN = 32


def _console(*, errors: bool = False) -> Console:
    stream: Any = sys.stderr if errors else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="replace")  # a legacy code page may lack some letters
    return Console(
        stderr=errors,
        markup=False,
        emoji=False,
        highlight=False,
        width=min(shutil.get_terminal_size().columns, WIDTH) if stream.isatty() else WIDTH,
    )


def _wrapped(text: str) -> str:
    return "\n".join(textwrap.fill(line, WIDTH, break_on_hyphens=False) for line in text.split("\n"))


def say(text: str = "") -> None:
    """Print to standard output."""
    _console().print(_wrapped(text), soft_wrap=True)


def tell(text: str) -> None:
    """Print to standard error."""
    _console(errors=True).print(text, soft_wrap=True)


def note(text: object) -> None:
    """Print a remark to standard error."""
    tell(_wrapped(f"Note: {text}"))


def now_and_then() -> Callable[[str], None]:
    """A function that passes a message to standard error once the solvers have been at work for a while.

    The time before a step begins went on something else, such as training, and does not count.
    """
    heard, worked = time.monotonic(), 0.0

    def show(message: str) -> None:
        nonlocal heard, worked
        waited, heard = time.monotonic() - heard, time.monotonic()
        if not getattr(message, "begins", False):
            worked += waited
        elif waited >= _QUIET_SECONDS:
            worked = 0.0
        if worked >= _QUIET_SECONDS:
            worked = 0.0
            tell(f"... {message}")

    return show


def print_definitions(meanings: dict[str, str]) -> None:
    """Print terms, each with its meaning beside it."""
    indent = max(map(len, meanings)) + 2
    for term, meaning in meanings.items():
        say(textwrap.fill(meaning, WIDTH, initial_indent=term.ljust(indent), subsequent_indent=" " * indent))


def print_json(document: dict[str, Any]) -> None:
    """Print the command's one JSON document."""
    print(json.dumps({"format_version": FORMAT_VERSION, **document}, indent=1, allow_nan=False))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1, *, spaced: bool = True
) -> None:
    """Print a table whose first `left` columns are text and the rest figures. None is a dash.

    If `spaced`, it has a blank line above it and below it.
    """
    cells = [
        ["–" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in rows
    ]
    console = _console()
    natural = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    # If a table of figures is too wide, close the gaps, and put headers on two lines.
    tight = left < 2 and sum(natural) + 2 * len(header) > console.width
    columns = [
        Column(
            name.replace(" ", "\n", 1) if tight else name,
            justify="left" if number < left else "right",
            overflow="fold",
        )
        for number, name in enumerate(header)
    ]
    table = Table(
        *columns, box=box.SIMPLE_HEAD, padding=(0, 0 if tight else 1, 0, 0), pad_edge=False, show_edge=spaced
    )
    for row in cells:
        table.add_row(*row)
    console.print(table)


def save_picture(figure: Any, path: Path) -> None:
    """Write a Matplotlib figure in the format that the path's ending names."""
    from flowline_agents.runs.storage import write_file

    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower())
    write_file(path, image.getvalue())


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """A function that shows a titled task's share done, on standard error. Finished tasks leave a line."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    tasks: dict[str, TaskID] = {}
    console = _console(errors=True)
    in_a_log = not console.is_terminal  # where a bar cannot move, and would only be printed at the end
    bars = Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=2, disable=in_a_log)
    logged = time.monotonic()
    with nullcontext() if in_a_log else bars:  # an older rich ends even a disabled display with an empty line

        def update(title: str, share: float) -> None:
            nonlocal logged
            if title not in tasks:
                tasks[title] = bars.add_task(title, total=1)
            if share >= 1 and not bars.tasks[tasks[title]].finished and title != "all runs":
                bars.console.print(f"{title}: ended")
                bars.update(tasks[title], visible=False)
            elif in_a_log and share < 1 and time.monotonic() - logged > _SECONDS_BETWEEN_LOG_LINES:
                logged = time.monotonic()
                bars.console.print(f"... {title}: {share:.0%}")
            bars.update(tasks[title], completed=share)

        yield update


def print_conditions(header: Sequence[str], rows: Iterable[Sequence[Any]], every: bool) -> None:
    """Print a table with a row for each condition; of very many, only the first unless `every` is set."""
    rows = list(rows)
    shown = rows if every or len(rows) <= 2 * _CONDITIONS_SHOWN else rows[:_CONDITIONS_SHOWN]
    print_table(header, shown)
    if len(shown) < len(rows):
        say(f"... and {len(rows) - len(shown):,} more conditions, which --all-conditions and --json list.")
