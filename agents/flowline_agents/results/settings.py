"""The settings that a user chose for each agent, and the studies that vary just one of them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from flowline_agents.learners.registry import CUSTOM
from flowline_agents.results.records import AgentResult
from flowline_agents.runs.run_folder import Run

_NOT_OVERRIDES = ("base", "steps", "information")  # parts of a request that have columns of their own


def chosen_settings(
    runs: Sequence[Run], requests: Mapping[str, Mapping[str, Any] | None]
) -> dict[str, dict[str, Any]]:
    """By agent, its settings. A nested one has a name with dots, such as "sb3.ent_coef".

    For a user's agent they are its `settings`. For a recipe they are its `base`, and its value of each field
    that was overridden for any recipe in the comparison. `requests` has those overrides, by agent.
    """
    overridden = [
        name for request in requests.values() for name in _flat(request or {}) if name not in _NOT_OVERRIDES
    ]
    chosen = {}
    for agent, stored in {run.agent: run.settings for run in runs}.items():
        if stored["algorithm"] == CUSTOM:
            chosen[agent] = _flat(stored.get("settings", {}))
        elif overridden and (request := requests.get(agent)):
            fields = _flat(stored)
            chosen[agent] = {"base": request["base"]} | {
                name: fields[name] for name in overridden if name in fields
            }
    return chosen


def studies(agents: Sequence[AgentResult]) -> dict[str, list[list[AgentResult]]]:
    """By numeric setting, the groups of agents that differ in nothing else, each in order of that setting."""
    groups: dict[tuple[str, str], list[AgentResult]] = {}
    for agent in agents:
        for name, value in agent.settings.items():
            if isinstance(value, int | float) and not isinstance(value, bool):
                others = [agent.settings | {name: None}, agent.steps, agent.information, agent.reward]
                groups.setdefault((name, json.dumps(others, sort_keys=True)), []).append(agent)
    found: dict[str, list[list[AgentResult]]] = {}
    for (name, _), group in groups.items():
        by_value = {agent.settings[name]: agent for agent in group}
        if len(by_value) == len(group) > 1:  # two agents with one value differ in something unstated
            found.setdefault(name, []).append([by_value[value] for value in sorted(by_value)])
    return found


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat
