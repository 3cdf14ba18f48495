"""A record of whether an env was used as a simulator, beyond `reset` and `step`."""

from collections.abc import Iterator
from contextlib import contextmanager

_records: list[set[str]] = []  # the innermost is the one in use; not by thread, as agents may start threads


@contextmanager
def recording_uses() -> Iterator[set[str]]:
    """Collect the uses noted inside the block. An outer block does not see them."""
    _records.append(set())
    try:
        yield _records[-1]
    finally:
        _records.pop()


def note_use(what: str) -> None:
    """Note something that could not be done to a physical line."""
    if _records:
        _records[-1].add(what)
