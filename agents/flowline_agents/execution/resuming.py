"""Adding to a stored comparison: its recipes stay as they began, and nothing else is mixed in."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from flowline_agents.execution.agents import ByRecipe, is_users_agent
from flowline_agents.execution.job import Job
from flowline_agents.learners.registry import CUSTOM, LEARNERS, from_stored, to_stored
from flowline_agents.runs.agent import Agent
from flowline_agents.runs.run_folder import Run
from flowline_gym import InputError
from flowline_gym.errors import warn


def request_of(agent: Agent) -> dict[str, Any] | None:
    """The base recipe and overrides that were asked for, without `information`; None for a user's agent."""
    if not isinstance(agent.train, ByRecipe):
        return None
    return {key: value for key, value in agent.train.request.items() if key != "information"}


def as_stored(agent: Agent, stored: Mapping[str, Any], request: Mapping[str, Any] | None) -> Agent:
    """The agent with the settings of its stored runs, if the same `request` is made again.

    Recipes improve between releases, and a comparison must not mix two of them.
    """
    if not isinstance(agent.train, ByRecipe) or request != request_of(agent) or "learner" not in stored:
        return agent
    begun = from_stored({**stored, "information": agent.information})
    if begun == agent.train.recipe:
        return agent
    warn(
        f"out: {agent.name} keeps the settings that this comparison began with; for today's, use a new folder"
    )
    train = replace(agent.train, recipe=begun)
    return replace(agent, train=train, steps=begun.steps, observation=begun.observation)


def refuse_deleted_learners(folder: Path, names: Iterable[Any], runs: list[Run]) -> None:
    """Refuse to add to the runs of an agent whose learner this release no longer has."""
    for run in runs:
        if run.agent in names and "learner" in run.settings and run.settings["learner"] not in LEARNERS:
            raise InputError(
                f"out: the runs of {run.agent} in {folder} come from the {run.settings['learner']} learner, "
                "which has been removed, so none can be added. "
                "They can still be reported and scored; for new "
                f"runs, use model-{run.settings['algorithm']}"
            )


def refuse_mixing(folder: Path, job: Job, run: Run, *, resume: bool) -> None:
    """Refuse a job whose line or agent has the name of a stored run's, but is or may be another."""
    difference = None
    if job.line_name == run.line_name and job.line != run.line:
        difference = _difference(run.line.to_dict(), job.line.to_dict(), job.line_name)
    if job.agent.name == run.agent:
        # Information may differ between lines, as it does between the benchmark's groups.
        apart = dict.fromkeys(["source"] if job.line_name == run.line_name else ["source", "information"])
        stored = run.settings if run.settings["algorithm"] == CUSTOM else to_stored(from_stored(run.settings))
        difference = difference or _difference(stored | apart, job.settings | apart, job.agent.name)
    if difference:
        raise InputError(f"out: {folder} holds runs with other settings: {difference}; choose another folder")
    if job.agent.name != run.agent or not is_users_agent(job.agent):
        return
    if run.settings.get("source") != job.settings["source"]:
        raise InputError(
            f"out: {folder} holds runs of another {run.agent}: its source has changed; give the agent a new "
            "name, or choose another folder"
        )
    if not resume:
        raise InputError(
            f"out: {folder} already holds runs of {run.agent}, and nothing can tell whether it has changed "
            "since. If it has not, add --resume (in Python, resume=True). If it has, give it a new name"
        )


def refuse_other_episodes(folder: Path, job: Job, run: Run) -> None:
    """Refuse a missing run whose episodes would differ from those of the stored seeds beside it."""
    same_group = (job.line_name, job.agent.name) == (run.line_name, run.agent)
    if same_group and run.episodes_restarted and run.line.is_long_run:
        raise InputError(
            f"out: the runs of {run.agent} on {run.line_name} in {folder} started every episode from the "
            "empty line, and today's go on, so their seeds cannot be pooled; choose another folder"
        )


def _difference(old: Any, new: Any, path: str) -> str | None:
    if isinstance(old, dict) and isinstance(new, dict):
        found = (_difference(old.get(key), new.get(key), f"{path}.{key}") for key in {**old, **new})
        return next(filter(None, found), None)
    return None if old == new else f"{path} was {old!r}, and is now {new!r}"
