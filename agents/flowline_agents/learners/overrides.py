"""From an agent's name and a user's overrides to a learner's settings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flowline_agents.learners.registry import RECIPES, changed
from flowline_agents.learners.settings import Settings
from flowline_gym.errors import InputError, require_choice
from flowline_gym.lines.fields import tidy_keys
from flowline_gym.lines.files import read_table

Overrides = Mapping[str, Mapping[str, Any]] | str | os.PathLike[str]
Request = dict[str, Any]  # all that a user chose for one agent: the `base` recipe, and any changed fields

DEFAULT_AGENTS = ("sb3-ppo", "sb3-dqn")
_SHORT_NAMES = {"ppo": "sb3-ppo", "dqn": "sb3-dqn"}


def full_name(name: Any) -> Any:
    """The recipe that "ppo" or "dqn" stands for. Anything else stays as it is."""
    return _SHORT_NAMES.get(name, name) if isinstance(name, str) else name


def recipe(name: str, /, **changes: Any) -> Settings:
    """A built-in recipe, fitted to its budget, with any fields changed."""
    require_choice("algo", full_name(name), RECIPES)
    return changed(RECIPES[full_name(name)], changes)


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
            request = _request(name, table)
            if (key := name if "base" in table else full_name(name)) in requests:
                raise InputError(f"{key} has two tables; keep one")
        except InputError as error:
            raise InputError(f"{source}: {name}: {error}") from None
        requests[key] = request
    if chosen is None:
        return list(requests or DEFAULT_AGENTS), requests
    return [
        each if isinstance(each, str) and each in requests else full_name(each) for each in chosen
    ], requests


def _request(name: str, table: Any) -> Request:
    """One agent's table, with its values as their fields read them. A new name must give its `base`."""
    if not isinstance(table, Mapping):
        raise InputError("must be a table of settings for one agent, such as [sb3-ppo]")
    changes = {str(key): value for key, value in table.items()}
    base = full_name(changes.pop("base", name))
    require_choice("base", base, RECIPES)
    settings = recipe(base, **changes)
    fields = settings.model_dump(mode="json")
    given = tidy_keys(changes, fields)
    for key in given.keys() & settings.overruled_fields.keys():
        raise InputError(f"{key} has no effect beside {settings.overruled_fields[key]}; remove one of them")
    own = RECIPES.get(full_name(name) if "base" not in table else name)
    if own and _kind(own) != _kind(settings):
        raise InputError(
            f"these settings would make it another agent than {name}; give the table a new name, "
            f'and base = "{base}"'
        )
    return {"base": base} | {key: given[key] if key == "sb3" else fields[key] for key in given}


def _kind(settings: Settings) -> tuple[Any, ...]:
    """What a recipe's name says of it."""
    return settings.learner, settings.algorithm, dict(settings).get("reward")
