"""A record of what one run does with its envs: its steps, and any use beyond `reset` and `step`.

The record is a folder, so that envs in child processes add to it too. Each thread maps a tally of its own
into memory from there, and so loses nothing if it is killed.
"""

import os
import sys
import tempfile
import threading
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from flowline_gym.audit.tally import add_steps
from flowline_gym.chain import Chain
from flowline_gym.lines.base_line import BaseLine

UNWATCHED = "was not watched"
_VARIABLE = "FLOWLINE_RECORD"  # tells child processes where the record is
_LINE = "line.json"  # the run's line. Whoever fails to add to the record removes this file


class _Thread(threading.local):
    """Whether one thread's steps and uses are recorded. Joining another record does not reset this."""

    notes_uses = counts_steps = True


class _Opened(threading.local):
    """What one thread has open in the current record."""

    tally: Any = None  # of the run's line; a last entry takes the steps on all other lines
    chain: Chain | None = None  # the last one stepped, and whether it is of the run's line
    at_home = False


class Watch:
    """This process's link to the record. Envs read `folder` in every step, and do no more if it is None."""

    def __init__(self) -> None:
        self.begin_process(os.environ.get(_VARIABLE))

    def begin_process(self, folder: str | None) -> None:
        """Join a record in a new process, which is not scoring even if its parent was."""
        self.thread = _Thread()
        self.join(folder)

    def join(self, folder: str | None) -> None:
        """Add to this record from now on, or to none."""
        self.folder, self._opened = folder, _Opened()
        self.noted: set[str] = set()
        if folder:
            os.environ[_VARIABLE] = folder
        else:
            os.environ.pop(_VARIABLE, None)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """The record's folder. If the block fails, the record is marked as lost and the run goes on."""
        try:
            yield Path(self.folder or os.devnull)
        except (OSError, ValueError):
            self.lose()

    def lose(self) -> None:
        """Mark the record as incomplete."""
        folder, self.folder = self.folder, None
        with suppress(OSError):
            Path(folder or os.devnull, _LINE).unlink()

    def append(self, name: str, text: str) -> None:
        """Add a line to one of the record's lists."""
        with self.writing() as folder, (folder / name).open("a", encoding="utf-8") as file:
            file.write(text + "\n")

    def count(self, chain: Chain | None, states: Any, rates: Any) -> None:
        """Count one step, or arrays of them. The steps of a family have no one chain."""
        opened = self._opened
        if chain is not opened.chain or opened.tally is None:
            self._open(chain)
        if not self.folder:
            return
        if chain and opened.at_home:
            add_steps(opened.tally, states, rates, chain.choices.count)
        else:
            opened.tally[-1] += np.size(states)

    def _open(self, chain: Chain | None) -> None:
        opened = self._opened
        with self.writing() as folder:
            home = (folder / _LINE).read_text(encoding="utf-8")
            at_home = chain is not None and home == chain.line.model_dump_json()
            size = 1 + (chain.size * chain.choices.count if chain and at_home else 0)
            if opened.tally is None or len(opened.tally) < size:
                path = folder / f"{uuid.uuid4().hex}.opening"
                path.write_bytes(bytes(8 * size))  # in full, so that a full disk fails here
                path = path.rename(path.with_suffix(".tally"))
                opened.tally = np.asarray(np.memmap(path, np.float64, "r+", shape=size))
            opened.chain, opened.at_home = chain, at_home


WATCH = Watch()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: WATCH.begin_process(WATCH.folder))


def note_use(what: str) -> None:
    """Note something that could not be done to a physical line."""
    if WATCH.folder and WATCH.thread.notes_uses and what not in WATCH.noted:
        WATCH.noted.add(what)
        WATCH.append("uses", what)


@contextmanager
def scoring(*, users_code: bool = False) -> Iterator[None]:
    """Count no step inside, and note no use unless the block runs only the user's own policy and wrappers."""
    thread = WATCH.thread
    before = thread.notes_uses, thread.counts_steps
    thread.notes_uses, thread.counts_steps = users_code, False
    try:
        yield
    finally:
        thread.notes_uses, thread.counts_steps = before


class Record:
    """Reads what has been recorded so far."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @property
    def intact(self) -> bool:
        """Whether everything could be recorded."""
        return (self._folder / _LINE).exists()

    def _tallies(self) -> list[np.ndarray]:
        return [np.fromfile(path) for path in self._folder.glob("*.tally")]

    def steps(self) -> int | None:
        """The steps made, in all envs; None if the record is lost."""
        return round(sum(tally.sum() for tally in self._tallies())) if self.intact else None

    def total(self, by_action: np.ndarray) -> float | None:
        """The sum over those steps of a figure by state and action; None if any was on another line."""
        tallies = self._tallies()
        if not self.intact or any(tally[-1] for tally in tallies):
            return None
        return float(sum(tally[:-1] @ by_action.ravel() for tally in tallies if len(tally) > 1))

    def uses(self) -> list[str]:
        """What was done beyond `reset` and `step`."""
        uses = set(self._list("uses"))
        if _replayed([tuple(row.split()) for row in self._list("streams")]):
            uses.add("replays a random stream")
        return sorted(uses if self.intact else uses | {UNWATCHED})

    def rewards(self) -> set[str]:
        """The `reward` modes of the envs that were stepped."""
        return set(self._list("rewards"))

    def _list(self, name: str) -> list[str]:
        path = self._folder / name
        return path.read_text(encoding="utf-8").splitlines() if path.exists() else []


def _replayed(episodes: list[tuple[str, ...]]) -> bool:
    """Whether streams were met again, given each episode's env and first random number.

    Libraries repeat their user's seed once, in one env or in a second env for evaluation. That much is free.
    """
    by_stream = Counter(first for _, first in episodes)
    by_env = Counter(env for env, _ in episodes) - Counter(env for env, _ in set(episodes))
    return max(by_stream.values(), default=0) > 2 or max(by_env.values(), default=0) > 1


@cache
def _guard_children() -> None:
    """From now on, lose the record whenever a child Python might not be told where it is."""

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "os.unsetenv" and WATCH.folder and os.fsdecode(arguments[0]) == _VARIABLE:
            WATCH.lose()
        elif event == "subprocess.Popen" and WATCH.folder:
            _, command, _, environment = arguments
            if environment is not None and _VARIABLE not in environment and "python" in str(command).lower():
                WATCH.lose()

    sys.addaudithook(audit)


@contextmanager
def recording(line: BaseLine) -> Iterator[Record]:
    """Record this process, and the children that it starts, for a run on `line`."""
    outer = WATCH.folder
    _guard_children()
    with tempfile.TemporaryDirectory(prefix="flowline-", ignore_cleanup_errors=True) as folder:
        (Path(folder) / _LINE).write_text(line.model_dump_json(), encoding="utf-8")
        WATCH.join(folder)
        try:
            yield Record(Path(folder))
        finally:
            WATCH.join(outer)
