"""A run's learning curve, and its file."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from flowline_agents.runs.storage import to_csv
from flowline_baselines.levels import Levels
from flowline_gym import InputError

CURVE = "curve.csv"


class Checkpoint(NamedTuple):
    """One score on a learning curve."""

    steps: int
    value: float | None  # a published curve keeps only the gap
    gap: float
    method: str = "exact"
    levels: Levels | None = None  # None in a run that was stored without them
    throughput: float | None = None  # only on a line with a target, as is the next
    work_in_progress: float | None = None


def levels_text(levels: Iterable[int | None]) -> str:
    """Levels as one cell of a CSV file, such as "6 5 2 0". A condition without one has "null"."""
    return " ".join("null" if level is None else str(level) for level in levels)


def curve_file(curve: list[Checkpoint]) -> bytes:
    """A row for each checkpoint."""
    columns = [name for name in Checkpoint._fields if getattr(curve[-1], name) is not None]
    rows = (point._asdict() | {"levels": levels_text(point.levels or ())} for point in curve)
    return to_csv(columns, ([row[name] for name in columns] for row in rows))


def read_curve(path: Path) -> list[Checkpoint]:
    """The checkpoints in a curve.csv of any release."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            return [_checkpoint(row) for row in csv.DictReader(file)]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is missing or damaged ({error})") from None


def _checkpoint(row: dict[str, str]) -> Checkpoint:
    words = row["levels"].split() if row.get("levels") else None
    return Checkpoint(
        int(row["steps"]),
        float(row["value"]),
        float(row["gap"]),
        row.get("method", "exact"),
        None if words is None else tuple(None if word == "null" else int(word) for word in words),
        *(float(row[name]) if name in row else None for name in ("throughput", "work_in_progress")),
    )
