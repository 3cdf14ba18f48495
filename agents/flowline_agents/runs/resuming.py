"""Adding to a stored comparison: its recipes stay as they began, and nothing else is mixed in."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from flowline_agents.legacy.old_runs import could_come_from
from flowline_agents.runs.agent import Agent, ByRecipe
from flowline_agents.runs.identity import FIELDS, what_changed
from flowline_agents.runs.job import Job
from flowline_agents.runs.run_folder import Run
from flowline_agents.runs.stored_settings import CUSTOM, from_stored, to_stored
from flowline_gym import InputError
from flowline_gym.errors import warn


def request_of(agent: Agent) -> dict[str, Any] | None:
    """What was asked for, if the agent is one of our recipes. Information may differ from line to line."""
    if not isinstance(agent.train, ByRecipe):
        return None
    return {key: value for key, value in agent.train.request.items() if key != "information"}


def as_begun(agent: Agent, stored: Mapping[str, Any], request: Mapping[str, Any] | None) -> Agent:
    """The agent with the `stored` settings that its comparison began with, if the same is asked for again.

    Recipes improve between releases, and a comparison must not mix two of them. `request` is what the
    comparison recorded as asked for, and is None for one of an older release.
    """
    asked = request_of(agent)
    if asked is None or not isinstance(agent.train, ByRecipe) or stored["algorithm"] == CUSTOM:
        return agent
    today, begun = agent.train.recipe, from_stored({**stored, "information": agent.information})
    changes = {key: value for key, value in asked.items() if key != "base"}
    same = could_come_from(begun, today, changes) if request is None else request == asked
    if not same or begun == today:
        return agent
    warn(
        f"out: {agent.name} keeps the settings that this comparison began with; for today's, use a new folder"
    )
    return replace(
        agent, train=replace(agent.train, recipe=begun), steps=begun.steps, observation=begun.observation
    )


def refuse_mixing(folder: Path, job: Job, run: Run) -> None:
    """Refuse a job whose line or agent has the name of a stored run's, but is another."""
    difference = None
    if job.line_name == run.line_name and job.line != run.line:
        difference = _difference(run.line.to_dict(), job.line.to_dict(), job.line_name)
    if job.agent.name == run.agent:
        # Information may differ between lines, as it does between rungs.
        apart = dict.fromkeys([*FIELDS, *["information"] * (job.line_name != run.line_name)])
        stored = run.settings if run.settings["algorithm"] == CUSTOM else to_stored(from_stored(run.settings))
        difference = difference or _difference(stored | apart, job.settings | apart, job.agent.name)
        if not difference and (change := what_changed(run.settings, job.settings)):
            raise InputError(
                f"out: {folder} holds runs of another {run.agent}: {change}; choose another folder or name. "
                "If that value plays no part, as a time stamp does not, make it inside the training function"
            )
    if difference:
        raise InputError(f"out: {folder} holds runs with other settings: {difference}; choose another folder")


def _difference(old: Any, new: Any, path: str) -> str | None:
    if isinstance(old, dict) and isinstance(new, dict):
        found = (_difference(old.get(key), new.get(key), f"{path}.{key}") for key in {**old, **new})
        return next(filter(None, found), None)
    return None if old == new else f"{path} was {old!r}, and is now {new!r}"
