"""The names that agents had in earlier releases. Each still works, and none is offered to users."""

from collections.abc import Mapping
from typing import Any

# By old name: today's recipe, and any changes to it that the old name implied.
OLD_NAMES: dict[str, tuple[str, dict[str, str]]] = {
    "plain-ppo": ("model-ppo", {}),
    "plain-dqn": ("model-dqn", {}),
    "memory-ppo": ("model-ppo", {"information": "status"}),
    "ppo": ("simulator-ppo", {}),
    "dqn": ("simulator-dqn", {}),
}
# With no agent named, runs go under these names, so that a folder from any release can be resumed.
DEFAULT_AGENTS = ("ppo", "dqn")


def new_name(name: str) -> str | None:
    """What to write today in place of an old name; None for any other name."""
    if name not in OLD_NAMES:
        return None
    current, implied = OLD_NAMES[name]
    return current + "".join(f" with --{option} {value}" for option, value in implied.items())


def under_chosen_names(
    requests: Mapping[str, dict[str, Any]], chosen: list[Any]
) -> dict[str, dict[str, Any]]:
    """Overrides that are given under a recipe's old name also hold under its new one, and the other way."""
    pairs = [(old, new) for old, (new, implied) in OLD_NAMES.items() if not implied]
    synonyms = dict(pairs) | {new: old for old, new in pairs}

    def name_for(name: str) -> str:
        unused = requests[name]["base"] == name and name not in chosen
        synonym = synonyms.get(name)
        return synonym if unused and synonym and synonym in chosen and synonym not in requests else name

    return {name_for(name): request for name, request in requests.items()}
