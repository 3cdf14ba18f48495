"""Agents: a name, the settings that identify its runs, and a way to train."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from flowline_agents.learning.recipes import NAMES, OLD_NAMES, recipe, to_flat
from flowline_agents.learning.settings import Settings
from flowline_agents.runs.identity import Holdings, identity_of
from flowline_agents.runs.sending import Sent, Source, refuse_while_loading, sent
from flowline_agents.runs.trial import Trial
from flowline_agents.runs.worker import Worker, pack
from flowline_baselines.scoring.sampling.monte_carlo import default_steps
from flowline_gym import InputError
from flowline_gym.chain.conditions import INFORMATION
from flowline_gym.envs.observations import OBSERVATIONS
from flowline_gym.errors import require_choice, require_count, suggest
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import tidy_keys
from flowline_gym.lines.files import read_table

Overrides = Mapping[str, Mapping[str, Any]] | str | os.PathLike[str]


@dataclass(frozen=True)
class Agent:
    """Your own agent, for `compare` and `train`.

    Stored runs are reused only while these fields, the code of `train` and the values that it holds stay
    the same.

    Attributes:
        name: for reports and folders.
        train: takes a `Trial` and returns the final policy, in any form that `evaluate` takes; or a pair of
            it and an env with the wrappers that it needs.
        steps: the budget of each run.
        observation: the mode of the envs that the trial makes, as is `information`.
        settings: JSON data on whatever else decides the result, such as a file's version.
        simulator: set it if the agent uses what cannot be watched, such as the line's rates or the paper's
            lemmas. Otherwise its track is found from what it does with the env.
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
class ByRecipe:
    """The training function of one of our recipes."""

    recipe: Settings
    request: dict[str, Any]  # all that the user chose: the `base` recipe and any changes to it

    def __call__(self, trial: Trial) -> Any:
        return self.recipe.builder(trial.line).train(trial.seed, trial.record)


def check_suits(agent: Agent, line: BaseLine) -> None:
    """Refuse, before it trains, a recipe that cannot learn this line, or could not be scored on it."""
    if isinstance(agent.train, ByRecipe):
        agent.train.recipe.check_line(line, agent.name)
        if agent.train.recipe.has_memory:
            default_steps(line)


def settings_of(agent: Agent) -> dict[str, Any]:
    """Everything that identifies an agent's runs, as JSON reads it back."""
    if isinstance(agent.train, ByRecipe):
        return to_flat(agent.train.recipe)
    described = {
        "algorithm": "custom",
        "steps": int(agent.steps),
        "checkpoints": 20,
        "observation": agent.observation,
        "information": agent.information,
        **sent(agent.train).identity,
        "settings": dict(agent.settings),
        **({"simulator": True} if agent.simulator else {}),
    }
    return json.loads(json.dumps(described))


def resolve_agents(
    agents: Iterable[str | Agent] | None,
    overrides: Overrides | None,
    steps: int | None,
    information: str | None,
) -> list[Agent]:
    """Turn names into agents. With no names, the agents are those in `overrides`, or else the default two."""
    refuse_while_loading()
    recipes = _read_overrides(overrides)
    chosen = list(agents) if agents is not None else agent_names(overrides)
    recipes = _under_chosen_names(recipes, chosen)
    known = {name: {"base": name} for name in NAMES} | recipes
    common: dict[str, Any] = {"steps": steps, "information": information}
    common = {name: value for name, value in common.items() if value is not None}
    resolved = []
    for each in chosen:
        if isinstance(each, str) and ":" in each and each not in known:
            each = _imported(each)
        if isinstance(each, Agent):
            resolved.append(replace(each, train=sent(each.train), **common))
            continue
        require_choice("algo", each, known)
        request = known[each] | common
        own = _requested(request)
        own.check_installed()
        if each in recipes:
            own.check_arguments()
        resolved.append(Agent(each, ByRecipe(own, request), own.steps, own.observation, own.information))
    names = [agent.name for agent in resolved]
    if not names or len(set(names)) < len(names):
        raise InputError(f"agents: give at least one, and each name once, not {names}")
    if unused := [name for name in recipes if name in NAMES and name not in names and len(recipes) == 1]:
        raise InputError(
            f"overrides: they are for {unused[0]}, which is not being trained; name the right agent"
        )
    return resolved


def agent_names(overrides: Overrides | None) -> list[str]:
    """The agents to train when none is named."""
    return list(_read_overrides(overrides)) or ["ppo", "dqn"]


def _under_chosen_names(recipes: dict[str, dict[str, Any]], chosen: list[Any]) -> dict[str, dict[str, Any]]:
    """Changes that are given under a recipe's old name also hold under its new one, and the other way."""
    pairs = [(old, new) for old, (new, implied) in OLD_NAMES.items() if not implied]
    other = dict(pairs) | {new: old for old, new in pairs}

    def name_for(name: str) -> str:
        unused = recipes[name]["base"] == name and name not in chosen
        return other[name] if unused and other.get(name) in chosen and other[name] not in recipes else name

    return {name_for(name): request for name, request in recipes.items()}


def _requested(request: Mapping[str, Any]) -> Settings:
    return recipe(request["base"], **{key: value for key, value in request.items() if key != "base"})


def _imported(reference: str) -> Agent:
    """The `Agent` that "file.py:name" or "module:name" refers to.

    The file runs in a process of its own, where it can change nothing in this one.
    """
    source, _, name = reference.rpartition(":")
    found = Worker().run(pack(partial(_described, Source.of(source), name)))
    if isinstance(found, str):
        raise InputError(f"algo: {source} failed as it loaded:\n{found.strip()}")
    if isinstance(found, InputError):
        raise found
    return found


def _described(source: Source, name: str, on_progress: object) -> Agent | InputError:
    """An agent's fields, with a function that loads its own again."""
    try:
        module = source.load()
    except InputError as error:
        return error
    if not isinstance(agent := vars(module).get(name), Agent):
        agents = [key for key, value in vars(module).items() if isinstance(value, Agent)]
        hint = suggest(name, agents) if agents else "define one"
        return InputError(f"algo: {Path(source.name).name} has no Agent called {name!r}; {hint}")
    identity = identity_of(agent.train, Holdings(agent.train), module.__name__ if source.text else None)
    train, settings = (
        Sent(partial(source.train_of, name), identity),
        json.loads(json.dumps(dict(agent.settings))),
    )
    return Agent(
        agent.name, train, agent.steps, agent.observation, agent.information, settings, agent.simulator
    )


def _read_overrides(overrides: Overrides | None) -> dict[str, dict[str, Any]]:
    """Requests from a table for each agent. A new name says which recipe it starts from, in `base`."""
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
                raise InputError("must be a table of settings for one agent, such as [sb3-ppo]")
            changes = dict(table)
            base = changes.pop("base", name)
            require_choice("base", base, NAMES)
            checked = to_flat(recipe(base, **{str(key): value for key, value in changes.items()}))
            given = tidy_keys(changes, checked)
            recipes[name] = {"base": base} | {
                key: given[key] if key == "sb3" else checked[key] for key in given
            }
        except InputError as error:
            raise InputError(f"{overrides if from_file else 'overrides'}: {name}: {error}") from None
    return recipes
