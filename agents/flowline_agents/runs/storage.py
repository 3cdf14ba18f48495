"""Writing files so that a kill leaves either the whole result or none of it."""

import csv
import hashlib
import io
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from flowline_gym import InputError
from flowline_gym.errors import warn

FORMAT_VERSION = 1
PARTIAL_PREFIX = ".partial-"
LOCK = ".flowline-lock"


def file_name(name: str) -> str:
    """A name that is safe and distinct on any file system: itself if plain, else tidied, with a hash."""
    safe = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:60]
    reserved = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", safe)  # Windows keeps these for devices
    return (
        name
        if safe == name and not reserved
        else f"{safe or 'x'}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
    )


def file_checksum(content: bytes) -> str:
    """A hash of a file's content, whatever its line endings, which git may change."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Make a failure to write name `path`. The system's error names a temporary file, or none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror or error}; could not write", str(path)) from None


def _beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.parent / f"{PARTIAL_PREFIX}{uuid.uuid4().hex}"


def write_file(path: Path, content: bytes) -> None:
    """Create or replace one file atomically."""
    with _naming(path):
        partial = _beside(path)
        try:
            _write(partial, content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_folder(path: Path, files: Mapping[str, bytes]) -> None:
    """Create a folder atomically. An empty one that exists is filled, in the order of `files`."""
    if path.is_dir():
        if any(path.iterdir()):
            raise InputError(f"out: {path} was filled by another process, and is left as it is")
        for name, content in files.items():
            write_file(path / name, content)
        return
    with _naming(path):
        partial = _beside(path)
        try:
            partial.mkdir()
            for name, content in files.items():
                _write(partial / name, content)
            partial.rename(path)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Inside the block, no other command writes to this folder. If one is doing so, wait until it ends.

    A thread that already holds the folder may enter again.
    """
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.resolve() / LOCK, is_singleton=True)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        warn(f"out: another command is writing to {folder}; waiting until it ends")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def check_writable(path: Path, field: str = "out") -> None:
    """Refuse, before any work is done, a folder that could not be written. `field` names the argument."""
    existing = next(each for each in (path, *path.absolute().parents) if each.exists())
    if not existing.is_dir():
        raise InputError(f"{field}: {existing} is a file; choose a folder")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{field}: {existing} cannot be written to; choose another folder")


def to_json(document: Mapping[str, Any]) -> bytes:
    """A JSON file, with the format version."""
    text = json.dumps(
        {"format_version": FORMAT_VERSION, **document}, indent=1, ensure_ascii=False, allow_nan=False
    )
    return (text + "\n").encode()


def read_json(path: Path, keys: Iterable[str]) -> dict[str, Any]:
    """A JSON file that we wrote, refused if it is damaged or comes from a later release."""
    try:
        document = json.loads(path.read_bytes())
        newer = document["format_version"] > FORMAT_VERSION
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a folder that flowline wrote") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged, or was not written by flowline") from None
    if newer:
        raise InputError(f"{path}: its format_version is newer than this flowline-gym reads; upgrade it")
    if missing := [key for key in keys if key not in document]:
        raise InputError(f"{path}: is damaged, as it has no {missing[0]}")
    return document


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """A CSV file. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    A file with any letter beyond ASCII starts with a byte-order mark, without which Excel garbles it.
    """
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in chain([header], rows):
        writer.writerow(
            [
                f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
                for cell in row
            ]
        )
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def numbers_to_csv(header: Sequence[str], columns: Iterable[np.ndarray]) -> bytes:
    """A CSV file of long columns with few distinct numbers, each written once. Whole ones have no point."""
    texts = []
    for column in columns:
        distinct, which = np.unique(column, return_inverse=True)
        written = [str(int(number) if number == int(number) else number) for number in distinct.tolist()]
        texts.append(np.array(written, dtype=object)[which].tolist())
    return (
        to_csv(header, []) + "".join(f"{row}\n" for row in map(",".join, zip(*texts, strict=True))).encode()
    )
