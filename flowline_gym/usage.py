"""A record of whether envs were used as a simulator, beyond `reset` and `step`."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_VARIABLE = "FLOWLINE_USES_FILE"  # the record is a file, so that envs in child processes add to it too
_noted: set[tuple[str, str]] = set()
_ignoring = 0


def note_use(what: str) -> None:
    """Note something that could not be done to a physical line."""
    path = None if _ignoring else os.environ.get(_VARIABLE)
    if path and (path, what) not in _noted:
        _noted.add((path, what))
        with suppress(OSError), Path(path).open("a", encoding="utf-8") as file:
            file.write(what + "\n")


@contextmanager
def recording_uses() -> Iterator[list[str]]:
    """A list that, once the block has ended, holds the uses noted inside it."""
    uses: list[str] = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "uses"
        path.touch()
        os.environ[_VARIABLE] = str(path)
        try:
            yield uses
        finally:
            del os.environ[_VARIABLE]
        uses += sorted(set(path.read_text(encoding="utf-8").splitlines()))


@contextmanager
def ignoring_uses() -> Iterator[None]:
    """Note nothing inside the block: scoring is not the agent's doing."""
    global _ignoring
    _ignoring += 1
    try:
        yield
    finally:
        _ignoring -= 1
