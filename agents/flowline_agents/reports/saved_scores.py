"""Taking a line's reference scores from the last results.json, since the search for the rules is slow."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from flowline_agents.reports import reference_scores
from flowline_agents.runs.storage import read_json
from flowline_gym import InputError, __version__
from flowline_gym.lines.base_line import BaseLine


def checksum(line: dict[str, Any]) -> str:
    """A hash of a reported line's definition and reference scores, by which damage to them is found."""
    fields = [line.get(name) for name in ("line", *reference_scores.FIELDS)]
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]


def saved_lines(path: Path) -> list[dict[str, Any]]:
    """The undamaged lines of a results.json of this release. The file can be made again, so may be absent."""
    with suppress(InputError):
        document = read_json(path, ["version", "lines"])
        if document["version"] == __version__ and isinstance(document["lines"], list):
            lines = (line for line in document["lines"] if isinstance(line, dict))
            return [line for line in lines if line.get("checksum") == checksum(line)]
    return []


def saved_or_new(
    line: BaseLine, modes: set[str], buffer_note: str | None, saved: list[dict[str, Any]]
) -> dict[str, Any]:
    """A line's reference scores for agents with these modes of information."""
    for each in saved:
        same_task = each["line"] == line.to_dict() and each["scales"].keys() == modes | {"full"}
        if same_task and (not buffer_note or buffer_note in each["notes"]):
            return {name: each[name] for name in reference_scores.FIELDS}
    return reference_scores.reference_scores(line, modes, buffer_note)
