"""Writing a report's or an export's files without replacing anything of the user's.

A hidden list in the folder has the hash of each file that we wrote there. A file may be replaced only while
it still has such a hash.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

from flowline_agents.reporting.wording import listed
from flowline_agents.runs.storage import file_checksum, read_json, to_json, write_file
from flowline_gym import InputError

WRITTEN = ".flowline-files.json"


def write_own_files(folder: Path, files: Mapping[str, bytes], *, unlisted_are_ours: bool = False) -> None:
    """Write the files, or none of them if one would replace a file of the user's.

    `unlisted_are_ours` is for a comparison's folder: if it has no list, an earlier release wrote its report.
    """
    written = _read_list(folder)
    if unlisted_are_ours and not (folder / WRITTEN).exists():
        written = {
            name: [file_checksum((folder / name).read_bytes())] for name in files if (folder / name).is_file()
        }
    _refuse_foreign(folder, files, written)
    # The list is written first, and keeps the last hash too, so that a kill leaves no file of ours unlisted.
    for name, content in files.items():
        on_disk = [file_checksum((folder / name).read_bytes())] if (folder / name).exists() else []
        written[name] = [*on_disk, file_checksum(content)]
    write_file(folder / WRITTEN, to_json({"hashes": written}))
    for name, content in files.items():
        write_file(folder / name, content)


def refuse_changed_files(folder: Path) -> None:
    """Refuse, before any long work, a folder in which the user has changed a file that we wrote."""
    written = _read_list(folder)
    _refuse_foreign(folder, written, written)


def _refuse_foreign(folder: Path, names: Iterable[str], written: Mapping[str, list[str]]) -> None:
    present = (name for name in names if (folder / name).exists())
    foreign = [name for name in present if not _is_ours(folder / name, written.get(name, []))]
    if foreign:
        raise InputError(
            f"{folder}: {listed(foreign, 5)} would be replaced, and flowline did not write what is there "
            "now; move that away, or choose another folder"
        )


def _is_ours(path: Path, hashes: list[str]) -> bool:
    return path.is_file() and file_checksum(path.read_bytes()) in hashes


def _read_list(folder: Path) -> dict[str, list[str]]:
    return read_json(folder / WRITTEN, ["hashes"])["hashes"] if (folder / WRITTEN).exists() else {}
