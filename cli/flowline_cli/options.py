"""Arguments that several commands share."""

import re
from fractions import Fraction
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flowline_gym import InputError

LineArgument = Annotated[
    str, Argument(metavar="[LINE]", help="A built-in name, or a TOML, YAML or JSON file.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Details = Annotated[bool, Option("--details", help="After the answer, print every table and remark.")]
Picture = Annotated[Path | None, Option(help="Save a picture to this new .png, .svg or .pdf file.")]
AllConditions = Annotated[bool, Option("--all-conditions", help="List every condition, however many.")]
Steps = Annotated[
    str | None,
    Option(metavar="COUNT", help="Each run's budget of env steps, such as 100000, 1e6, 100k or 1M."),
]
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


def parse_steps(text: str | None) -> int | None:
    """A count written as 1000000, 1_000_000, 1e6, 1000k or 1M."""
    if text is None:
        return None
    match = re.fullmatch(
        r"\+?(\d[\d_]{0,24}(?:\.\d{1,18})?(?:e\+?\d{1,2})?)([km]?)", text.strip().lower(), re.ASCII
    )
    count = match and Fraction(match[1].replace("_", "")) * {"": 1, "k": 1000, "m": 10**6}[match[2]]
    if not count or count.denominator != 1:
        raise InputError(
            f"steps: must be a whole number of at least 1, such as 100000, 1e6 or 1M, not {text!r}"
        )
    return int(count)


def check_picture(path: Path | None) -> None:
    """Refuse, before the work is done, a picture that could not be saved."""
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"picture: {path} must end in .png, .svg or .pdf")
    if path and path.exists():
        raise InputError(f"picture: {path} already exists; choose another name, or delete it")
    if path and not path.parent.is_dir():
        raise InputError(f"picture: the folder {path.parent} does not exist; create it")
