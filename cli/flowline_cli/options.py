"""Arguments that several commands share."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flowline_gym import InputError

LineArgument = Annotated[
    str, Argument(metavar="[LINE]", help="A built-in name, or a TOML, YAML or JSON file.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Picture = Annotated[Path | None, Option(help="Save a picture to this .png, .svg or .pdf file.")]
AllConditions = Annotated[bool, Option("--all-conditions", help="List every condition, however many.")]
Steps = Annotated[int | None, Option(help="Env steps for each run, in place of the recipe's.")]
Information = Annotated[str | None, Option(help="What agents see of failures: full, status or none.")]
Overrides = Annotated[Path | None, Option(help="A file with a table of recipe changes for each agent.")]

_MOST_SEEDS = 10_000


def split(values: list[str]) -> list[str]:
    """The items of an option that may be repeated, or hold a comma-separated list."""
    return [item.strip() for value in values for item in value.split(",")]


def parse_seeds(values: list[str]) -> list[int]:
    """Seeds written as 3, 0,1,2 or 0-4."""
    seeds: list[int] = []
    for item in split(values):
        match = re.fullmatch(r"(\d{1,12})(?:-(\d{1,12}))?", item)
        if not match or not 0 <= int(match[2] or match[1]) - int(match[1]) < _MOST_SEEDS:
            raise InputError(
                f"seeds: {item!r} is not a seed or a range of up to {_MOST_SEEDS}; write 3, 0,1,2 or 0-4"
            )
        seeds += range(int(match[1]), int(match[2] or match[1]) + 1)
    return seeds


def check_picture(path: Path | None) -> None:
    """Refuse, before the work is done, a picture that could not be saved."""
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"picture: {path} must end in .png, .svg or .pdf")
    if path and not path.parent.is_dir():
        raise InputError(f"picture: the folder {path.parent} does not exist; create it")
