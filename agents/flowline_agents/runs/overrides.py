"""From an agent's name and a user's overrides to a learner's settings."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from flowline_agents.learners.registry import RECIPES, changed
from flowline_agents.learners.settings import Settings
from flowline_agents.legacy.flat_settings import IGNORED, changed_in_flat_table, to_flat, uses_flat_table
from flowline_agents.legacy.names import DEFAULT_AGENTS, OLD_NAMES, new_name, under_chosen_names
from flowline_gym.errors import InputError, require_choice, warn
from flowline_gym.lines.fields import tidy_keys
from flowline_gym.lines.files import read_table

Overrides = Mapping[str, Mapping[str, Any]] | str | os.PathLike[str]
Request = dict[str, Any]  # all that a user chose for one agent: the `base` recipe, and any changed fields


def is_recipe(name: object) -> bool:
    """Whether this is the name of a built-in recipe, today or in an earlier release."""
    return isinstance(name, str) and (name in RECIPES or name in OLD_NAMES)


def current_name(name: str) -> str:
    """Today's name of the recipe that an old name stands for. Any other name stays as it is."""
    return OLD_NAMES[name][0] if name in OLD_NAMES else name


def shown_name(name: str, settings: Mapping[str, Any]) -> str:
    """What people are shown for a stored run's agent. The default agents are stored under old names."""
    is_default = name in DEFAULT_AGENTS and settings.get("even_sampling") and settings["algorithm"] == name
    return current_name(name) if is_default else name


def renaming_notes(names: Iterable[str]) -> list[str]:
    """A sentence for each of these names that is an old one."""
    return [
        f"{name} is now called {new}; the old name keeps working."
        for name in names
        if (new := new_name(name))
    ]


def recipe(name: str, /, **changes: Any) -> Settings:
    """A built-in recipe, fitted to its budget, with any fields changed."""
    current, implied = OLD_NAMES.get(name, (name, {}))
    require_choice("algo", current, RECIPES)
    base = RECIPES[current]
    return (changed_in_flat_table if uses_flat_table(base) else changed)(base, implied | changes)


def requested(request: Request) -> Settings:
    """The settings that a request asks for."""
    return recipe(request["base"], **{key: value for key, value in request.items() if key != "base"})


def read_requests(
    overrides: Overrides | None, chosen: list[Any] | None
) -> tuple[list[Any], dict[str, Request]]:
    """The agents to train, and by name the checked request of each agent that has a table in `overrides`.

    The agents are those `chosen`; with none, those in `overrides`, or else the default two.
    """
    source, tables = "overrides", overrides or {}
    if isinstance(tables, str | os.PathLike):
        source, tables = str(tables), read_table(Path(tables), typed=True)
    requests = {}
    for name, table in tables.items():
        try:
            requests[name] = _request(name, table)
        except InputError as error:
            raise InputError(f"{source}: {name}: {error}") from None
        for surprise in _surprises(requests[name]):
            warn(f"{source}: {name}: {surprise}")
    chosen = list(requests or DEFAULT_AGENTS) if chosen is None else chosen
    return chosen, under_chosen_names(requests, chosen)


def _request(name: str, table: Any) -> Request:
    """One agent's table, with its values as their fields read them. A new name must give its `base`."""
    if not isinstance(table, Mapping):
        raise InputError("must be a table of settings for one agent, such as [sb3-ppo]")
    changes = {str(key): value for key, value in table.items()}
    base = changes.pop("base", name)
    if not is_recipe(base):
        require_choice("base", base, RECIPES)
    fields = to_flat(recipe(base, **changes))
    given = tidy_keys(changes, fields)
    return {"base": base} | {key: given[key] if key == "sb3" else fields[key] for key in given}


def _surprises(request: Request) -> list[str]:
    """What a request does that its author would not expect. Released files do this, so it only warns."""
    base, settings = recipe(request["base"]), requested(request)
    given = [key for key in request if key != "base"]
    found = []
    if (settings.learner, settings.algorithm) != (base.learner, base.algorithm):
        found.append(
            f"with its {', '.join(given)}, it is trained as {settings.algorithm} by the {settings.learner} "
            f"learner, and not as {base.algorithm} by the {base.learner} learner that {request['base']} names"
        )
    for key in given:
        if key in settings.overruled_fields:
            found.append(f"{key} has no effect beside {settings.overruled_fields[key]}; remove one of them")
        elif key in IGNORED and key not in type(settings).model_fields:
            found.append(f"{key} has no effect on the {settings.learner} learner; remove it")
    return found
