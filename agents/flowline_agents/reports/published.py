"""Our own results on the benchmark, which ship with the package."""

import json
from importlib import resources
from typing import Any

from flowline_agents.reports.statistics import over_seeds
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

_MEDIANS = ("value", "gap", "cost_gap", "attainable_gap", "information_captured", "learning_regret")


def published_results() -> dict[str, Any]:
    """Every published run, with the `lines`, the `agents`' settings and the package `versions`.

    A run's `steps` is its budget, and `budgets` has the settings of agents that fit themselves to theirs.
    """
    return json.loads(resources.files(__package__).joinpath("published.json").read_bytes())


def by_budget(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each agent, information mode and budget among the ladder's runs on one line."""
    order = list(dict.fromkeys(run["agent"] for run in runs))
    groups: dict[tuple[str, str, int], list[dict[str, Any]]] = {}
    for run in sorted(runs, key=lambda run: (order.index(run["agent"]), run["steps"])):
        if run["ladder"]:
            groups.setdefault((run["agent"], run["information"], run["steps"]), []).append(run)
    return [
        {
            "name": name,
            "information": mode,
            "steps": steps,
            **{key: group[0][key] for key in ("track", "method")},
            **over_seeds(group, _MEDIANS),
            "runs": [{key: run.get(key) for key in ("seed", *_MEDIANS)} for run in group],
        }
        for (name, mode, steps), group in groups.items()
    ]


def published_on(line: BaseLine, information: set[str]) -> list[dict[str, Any]]:
    """`by_budget` on this very line, under any of these information modes."""
    published = published_results()
    names = [name for name, each in published["lines"].items() if load_line(each["line"]) == line]
    return by_budget(
        [run for run in published["runs"] if run["line"] in names and run["information"] in information]
    )


def beside(published: list[dict[str, Any]], agents: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The published rows to set beside some agents.

    For each agent and each of ours, that is the least budget that covers the steps that it took. Past the
    last it is our best, and `outspent_by` names the agent. Our simulator agents meet only their like.
    """
    outspent: dict[int, list[str]] = {}
    for agent in agents:
        taken = agent["steps"] if agent["steps_taken"] is None else agent["steps_taken"]
        rivals: dict[str, list[int]] = {}
        for place, row in enumerate(published):
            fair = row["track"] != "simulator" or agent["track"] == "simulator"
            if fair and row["information"] == agent["information"]:
                rivals.setdefault(row["name"], []).append(place)
        for places in rivals.values():
            if covering := [place for place in places if published[place]["steps"] >= taken]:
                outspent.setdefault(min(covering, key=lambda place: published[place]["steps"]), [])
            else:
                best = min(places, key=lambda place: (published[place]["gap"], -published[place]["steps"]))
                outspent.setdefault(best, []).append(agent["name"])
    return [{**published[place], "outspent_by": outspent[place]} for place in sorted(outspent)]
