"""The one writer of every file that a report or an export makes. It loses nothing of the user's.

A hidden list in the folder has the hash of each file that we wrote there. A file is replaced or removed only
while it still has such a hash.
"""

import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from flowline_agents.runs.storage import file_checksum, read_json, sole_writer, to_json, write_file
from flowline_gym import InputError, __version__
from flowline_gym.errors import warn
from flowline_gym.wording import listed

WRITTEN = ".flowline-files.json"
Hashes = dict[str, list[str]]  # by a file's name, those of the contents that we gave it


def write_own_files(
    folder: Path, files: Mapping[str, bytes], is_of_this_kind: Callable[[str], bool], *, may_be_older: bool
) -> None:
    """Write the files, or none of them if one would replace a file of the user's.

    Any other file of ours whose name `is_of_this_kind` is out of date, and is removed. If the folder
    `may_be_older` than the list, the files that the list does not know are moved aside, and not refused.
    """
    with sole_writer(folder):
        written, is_complete = _read_list(folder)
        changing = [
            name for name, content in files.items() if not _has(folder / name, [file_checksum(content)])
        ]
        unknown = [name for name in changing if name not in written and (folder / name).is_file()]
        to_move = unknown if may_be_older and not is_complete else []
        _refuse_foreign(folder, (name for name in changing if name not in to_move), written)
        _move_aside(folder, to_move)
        for path in list(folder.iterdir()):
            is_stale = is_of_this_kind(path.name) and path.name not in files
            if is_stale and _has(path, written.get(path.name, [])):
                path.unlink()
        # The list is written first, and keeps the last hash too, so that a kill leaves no file unlisted.
        written = {name: hashes for name, hashes in written.items() if not is_of_this_kind(name)}
        for name, content in files.items():
            on_disk = [file_checksum((folder / name).read_bytes())] if (folder / name).exists() else []
            written[name] = [*on_disk, file_checksum(content)]
        write_file(folder / WRITTEN, to_json({"version": __version__, "hashes": written}))
        for name, content in files.items():
            write_file(folder / name, content)


def refuse_changed_files(folder: Path, is_of_this_kind: Callable[[str], bool]) -> None:
    """Refuse, before any long work, a folder in which the user has changed a file that we wrote."""
    written, _ = _read_list(folder)
    _refuse_foreign(folder, filter(is_of_this_kind, written), written)


def is_report_file(name: str) -> bool:
    """Whether a name is one that a report uses. An export's names are all different."""
    return name.endswith((".png", ".html")) or name in ("results.json", "results.csv")


def _refuse_foreign(folder: Path, names: Iterable[str], written: Hashes) -> None:
    present = (name for name in names if (folder / name).exists())
    if foreign := [name for name in present if not _has(folder / name, written.get(name, []))]:
        raise InputError(
            f"{folder}: {listed(foreign, 5)} would be replaced, and flowline did not write what is there "
            "now; move that away, or choose another folder"
        )


def _move_aside(folder: Path, names: list[str]) -> None:
    if not names:
        return
    aside = Path(tempfile.mkdtemp(prefix="earlier-report-", dir=folder))
    aside.chmod(folder.stat().st_mode)
    for name in names:
        (folder / name).rename(aside / name)
    warn(f"out: moved the earlier report's {listed(names, 5)} to {aside}, in case you had made changes there")


def _has(path: Path, hashes: list[str]) -> bool:
    return bool(hashes) and path.is_file() and file_checksum(path.read_bytes()) in hashes


def _read_list(folder: Path) -> tuple[Hashes, bool]:
    """The hashes of the files that we wrote, and whether they are complete. Older lists lack results.json."""
    if not (folder / WRITTEN).exists():
        return {}, False
    document = read_json(folder / WRITTEN, ["hashes"])
    return document["hashes"], "version" in document
