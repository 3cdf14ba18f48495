"""Agents: a name, the settings that identify its runs, and a way to train."""

import hashlib
import importlib
import inspect
import json
import os
import re
import runpy
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flowline_agents.learning.recipes import RECIPES, recipe
from flowline_agents.learning.settings import Recipe
from flowline_agents.learning.trial import Trial
from flowline_gym import InputError
from flowline_gym.conditions import INFORMATION
from flowline_gym.errors import require_choice, require_count, require_extra, suggest
from flowline_gym.files import read_table
from flowline_gym.observations import OBSERVATIONS

Overrides = Mapping[str, Mapping[str, Any]] | str | os.PathLike[str]


@dataclass(frozen=True)
class Agent:
    """Your own agent, for `compare` and `train`.

    `train` takes a `Trial` and returns the final policy, in any form that `evaluate` takes; or a pair of it
    and an env with the wrappers that it needs. Its track is found by watching what it does with the env. Set
    `simulator` if it uses what cannot be watched, such as the line's rates or the paper's lemmas.
    Stored runs are reused only while the other fields and the source of `train` stay the same, so put
    whatever else decides the result, as JSON data, in `settings`.
    """

    name: str
    train: Callable[[Trial], Any]
    steps: int = 100_000
    observation: str = "features"
    information: str = "full"
    settings: Mapping[str, Any] = field(default_factory=dict)
    simulator: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f"name: must be one line of text, not {self.name!r}")
        if not callable(self.train):
            raise InputError(f"train: must be a function of a Trial, not {self.train!r}")
        require_count("steps", self.steps)
        require_choice("observation", self.observation, OBSERVATIONS)
        require_choice("information", self.information, INFORMATION)
        try:
            json.dumps(dict(self.settings), allow_nan=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"settings: must be JSON data; {error}") from None


@dataclass(frozen=True)
class _ByRecipe:
    recipe: Recipe

    def __call__(self, trial: Trial) -> Any:
        if self.recipe.algorithm == "q-learning":
            from flowline_agents.learning.q_learning import train_q_learning

            return train_q_learning(self.recipe, trial)
        from flowline_agents.learning.sb3_training import train_sb3

        return train_sb3(self.recipe, trial)


def settings_of(agent: Agent) -> dict[str, Any]:
    """Everything that identifies an agent's runs, as JSON reads it back."""
    if isinstance(agent.train, _ByRecipe):
        return agent.train.recipe.settings()
    described = {
        "algorithm": "custom",
        "steps": int(agent.steps),
        "checkpoints": 20,
        "observation": agent.observation,
        "information": agent.information,
        "source": hashlib.sha256(_source(agent.train).encode()).hexdigest()[:16],
        "settings": dict(agent.settings),
        **({"simulator": True} if agent.simulator else {}),
    }
    return json.loads(json.dumps(described))


def _source(function: Any) -> str:
    """Text that changes when the function does, or the plain values that it closes over."""
    bound = [getattr(function, "args", None), getattr(function, "keywords", None)]  # functools.partial
    function = getattr(function, "func", function)
    cells = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    bound += [value for value in cells if isinstance(value, int | float | str | tuple)]
    try:
        text = inspect.getsource(function if inspect.isroutine(function) else type(function))
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        text = repr(code and (code.co_code, code.co_names, code.co_consts))
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text + repr(bound))


def resolve_agents(
    agents: Iterable[str | Agent] | None,
    overrides: Overrides | None,
    steps: int | None,
    information: str | None,
) -> list[Agent]:
    """Turn names into agents. With no names, the agents are those in `overrides`, or else PPO and DQN."""
    recipes = _read_overrides(overrides)
    known = {**RECIPES, **recipes}
    chosen = list(agents) if agents is not None else list(recipes) or ["ppo", "dqn"]
    common: dict[str, Any] = {"steps": steps, "information": information}
    common = {name: value for name, value in common.items() if value is not None}
    resolved = []
    for each in chosen:
        if isinstance(each, str) and ":" in each and each not in known:
            each = _imported(each)
        if isinstance(each, Agent):
            resolved.append(replace(each, **common))
            continue
        require_choice("algo", each, known)
        own = known[each].updated(common)
        if own.algorithm != "q-learning":
            require_extra("agents", "stable_baselines3")
            require_extra("agents", "torch")
            if each in recipes:
                from flowline_agents.learning.sb3_training import check_arguments

                check_arguments(own)
        resolved.append(Agent(each, _ByRecipe(own), own.steps, own.observation, own.information))
    names = [agent.name for agent in resolved]
    if not names or len(set(names)) < len(names):
        raise InputError(f"agents: give at least one, and each name once, not {names}")
    if unused := [name for name in recipes if name in RECIPES and name not in names and len(recipes) == 1]:
        raise InputError(
            f"overrides: they are for {unused[0]}, which is not being trained; name the right agent"
        )
    return resolved


def _imported(reference: str) -> Agent:
    """The `Agent` that "file.py:name" or "module:name" refers to. This runs the file."""
    source, _, name = reference.rpartition(":")
    if source.endswith(".py"):
        if not Path(source).is_file():
            raise InputError(f"algo: {source} is not a file; check the path")
        sys.path.insert(0, str(Path(source).resolve().parent))  # as when Python runs the file
        found = runpy.run_path(source)
    else:
        try:
            found = vars(importlib.import_module(source))
        except (ModuleNotFoundError, ValueError, TypeError) as error:
            raise InputError(f"algo: cannot import {source!r} ({error}); give file.py:name") from None
    if not isinstance(found.get(name), Agent):
        agents = [key for key, value in found.items() if isinstance(value, Agent)]
        raise InputError(
            f"algo: {source} has no Agent called {name!r}; "
            + (suggest(name, agents) if agents else "define one")
        )
    return found[name]


def _read_overrides(overrides: Overrides | None) -> dict[str, Recipe]:
    """Recipes from a table for each agent. A new name says which recipe it starts from, in `base`."""
    from_file = isinstance(overrides, str | os.PathLike)
    tables = (
        read_table(Path(overrides), typed=True)
        if isinstance(overrides, str | os.PathLike)
        else overrides or {}
    )
    recipes = {}
    for name, table in tables.items():
        try:
            if not isinstance(table, Mapping):
                raise InputError("must be a table of settings for one agent, such as [ppo]")
            changes = dict(table)
            base = changes.pop("base", name)
            require_choice("base", base, RECIPES)
            recipes[name] = recipe(base).updated(changes)
        except InputError as error:
            raise InputError(f"{overrides if from_file else 'overrides'}: {name}: {error}") from None
    return recipes
