"""From the agents that a user names to `Agent`s that can be sent to a worker, and their stored settings."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from flowline_agents.execution.pickling import PickledTrain, Source, pickled_train, refuse_while_loading
from flowline_agents.execution.users_code import source_digest
from flowline_agents.execution.worker import Worker, pack
from flowline_agents.learners.overrides import Overrides, Request, read_requests, requested
from flowline_agents.learners.registry import CUSTOM, LEARNERS, RECIPES, require_installed, to_stored
from flowline_agents.learners.settings import Settings
from flowline_agents.runs.agent import Agent
from flowline_agents.runs.trial import Trial
from flowline_baselines.scoring.monte_carlo.estimate import default_steps
from flowline_gym import InputError
from flowline_gym.errors import require_choice, suggest
from flowline_gym.lines.base_line import BaseLine

_REFERENCE = "flowline_agents.reference"  # the module whose agent the name "reference" stands for


@dataclass(frozen=True)
class ByRecipe:
    """The training function of one of our recipes."""

    recipe: Settings
    request: Request

    def __call__(self, trial: Trial) -> Any:
        return LEARNERS[self.recipe.learner].train(self.recipe, trial.line, trial.seed, trial.record)


def is_users_agent(agent: Agent) -> bool:
    """Whether an agent's code is the user's, and so may have changed in ways that cannot be seen."""
    return isinstance(agent.train, PickledTrain) and agent.train.module != _REFERENCE


def check_suits(agent: Agent, line: BaseLine) -> None:
    """Refuse, before it trains, a recipe that cannot learn this line, or could not be scored on it."""
    recipe = agent.train.recipe if isinstance(agent.train, ByRecipe) else None
    if recipe is None:
        return  # a user's agent may learn in any way
    if not recipe.meets_targets:
        line.refuse_target(f"algo: {agent.name}, which ignores the cost,", "use lagrangian-ppo")
    recipe.check_can_train(line, agent.name)
    if recipe.has_memory:
        default_steps(line)


def settings_of(agent: Agent) -> dict[str, Any]:
    """The settings that identify an agent's runs, in the form that they have when read back from JSON."""
    if isinstance(agent.train, ByRecipe):
        return to_stored(agent.train.recipe)
    described = {
        "algorithm": CUSTOM,
        "steps": int(agent.steps),
        "checkpoints": 20,
        "observation": agent.observation,
        "information": agent.information,
        "source": pickled_train(agent.train).source,
        "settings": dict(agent.settings),
        **({"simulator": True} if agent.simulator else {}),
        **({} if agent.reward == "expected" else {"reward": agent.reward}),
        **({} if agent.gamma is None else {"gamma": float(agent.gamma)}),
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
    chosen, requests = read_requests(overrides, None if agents is None else list(agents))
    for_all: dict[str, Any] = {"steps": steps, "information": information}
    for_all = {name: value for name, value in for_all.items() if value is not None}
    resolved = [_resolved(agent, requests, for_all) for each in chosen for agent in _named(each, requests)]
    names = [agent.name for agent in resolved]
    if not names or len(set(names)) < len(names):
        raise InputError(f"agents: give at least one, and each name once, not {names}")
    if len(requests) == 1 and (only := next(iter(requests))) in RECIPES and only not in names:
        raise InputError(f"overrides: they are for {only}, which is not being trained; name the right agent")
    return resolved


def _named(given: Any, requests: dict[str, Request]) -> list[Any]:
    """The `Agent`s that a reference to a file or module stands for. Anything else stands for itself."""
    if not isinstance(given, str) or given in requests:
        return [given]
    reference = f"{_REFERENCE}:agent" if given == "reference" else given
    return list(_imported(reference)) if ":" in reference else [given]


def _resolved(given: Any, requests: dict[str, Request], for_all: dict[str, Any]) -> Agent:
    """One agent, from a recipe's name or an `Agent`, with the changes that hold for all agents."""
    if isinstance(given, Agent):
        return replace(given, train=pickled_train(given.train), **for_all)
    require_choice("algo", given, [*RECIPES, "reference", *requests])
    request = requests.get(given, {"base": given}) | for_all
    settings = requested(request)
    require_installed(settings)
    if given in requests and settings.sb3_class:
        from flowline_agents.sb3.tools import check_arguments, library_class  # these import torch

        check_arguments(library_class(*settings.sb3_class), dict(settings)["sb3"])
    return Agent(
        given, ByRecipe(settings, request), settings.steps, settings.observation, settings.information
    )


def _imported(reference: str) -> list[Agent]:
    """The `Agent`, or the list of them, that "file.py:name" or "module:name" refers to.

    The file runs in a process of its own, where it can change nothing in this one.
    """
    source, _, name = reference.rpartition(":")
    found = Worker().run(pack(partial(_described, Source.of(source), name)))
    if isinstance(found, str):
        raise InputError(f"algo: {source} failed as it loaded:\n{found.strip()}")
    if isinstance(found, InputError):
        raise found
    return found


def _described(source: Source, name: str, on_progress: object) -> list[Agent] | InputError:
    """Load the agents that `name` stands for, in a worker.

    Each comes back able to load its function again.
    """
    try:
        module = source.load()
    except InputError as error:
        return error
    if not (agents := _agents_in(vars(module).get(name))):
        names = [key for key, value in vars(module).items() if _agents_in(value)]
        hint = suggest(name, names) if names else "define one"
        return InputError(
            f"algo: {Path(source.name).name} has no Agent or list of them called {name!r}; {hint}"
        )
    described = []
    for agent in agents:
        digest = source_digest(agent.train, module.__name__ if source.text else None)
        train = PickledTrain(partial(_train_of, source, name, agent.name), digest, module.__name__)
        plain = {each.name: getattr(agent, each.name) for each in fields(Agent)}
        plain |= {"train": train, "settings": json.loads(json.dumps(dict(agent.settings)))}
        described.append(Agent(**plain))
    return described


def _agents_in(value: Any) -> list[Agent]:
    """An `Agent` as a list of one, or a list of `Agent`s as it is. Anything else holds none."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    return items if all(isinstance(item, Agent) for item in items) else []


def _train_of(source: Source, name: str, agent_name: str) -> Callable[[Trial], Any]:
    """Load a source, and take the training function of one of the agents that `name` stands for."""
    return {agent.name: agent.train for agent in _agents_in(getattr(source.load(), name))}[agent_name]
