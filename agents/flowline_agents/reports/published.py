"""Our own results on the benchmark, which ship with the package."""

import json
from importlib import resources
from statistics import median
from typing import Any

from flowline_agents.reports.statistics import over_seeds
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

_MEDIANS = (
    "value",
    "gap",
    "cost_gap",
    "attainable_gap",
    "information_captured",
    "learning_regret",
    "score",
    "throughput",
    "work_in_progress",
    "shortfall",
)
# The agents that reports set beside a user's, in this order, each with what it is.
ENTRANTS = {
    **dict.fromkeys(
        ["sb3-ppo", "sb3-dqn", "sb3-a2c", "sb3-recurrent-ppo", "sb3-maskable-ppo"], "Stable-Baselines3"
    ),
    "lagrangian-ppo": "Stable-Baselines3, under a multiplier",
    **dict.fromkeys(["model-ppo", "model-dqn"], "model-based"),
    "reference": "told the line's form",
    **dict.fromkeys(["simulator-ppo", "simulator-dqn"], "using the env as a simulator"),
}
RIVALS = ("sb3-ppo", "sb3-dqn", "lagrangian-ppo")  # an agent is said to beat or to trail only these


def published_results() -> dict[str, Any]:
    """Our own results on the benchmark, which ship with the package.

    Returns:
        Plain data: the `runs`, the `lines`, the `agents`' settings and the package `versions`. A run's
            `agent` is the name that it was made under, and `name` is today's. Its `steps` is its budget, and
            `budgets` has the settings of agents that fit themselves to theirs. A run may have its
            `processor`, and a `curve` of (steps, gap).
    """
    return json.loads(resources.files(__package__).joinpath("published.json").read_bytes())


def by_budget(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each entrant, information mode and budget among the runs on one line."""
    entered = (run for run in runs if run["ladder"])
    groups: dict[tuple[str, str, int], list[dict[str, Any]]] = {}
    for run in sorted(entered, key=lambda run: (list(ENTRANTS).index(run["name"]), run["steps"])):
        groups.setdefault((run["name"], run["information"], run["steps"]), []).append(run)
    return [
        {
            "name": name,
            "information": mode,
            "steps": steps,
            **{key: group[0][key] for key in ("track", "method")},
            **over_seeds(group, _MEDIANS),
            "runs": [{key: run.get(key) for key in ("seed", "interval", *_MEDIANS)} for run in group],
            "curve": _median_curve(group),
        }
        for (name, mode, steps), group in groups.items()
    ]


def _median_curve(runs: list[dict[str, Any]]) -> list[list[float]] | None:
    """(steps, median gap) at each checkpoint that all the runs have; None if any has no curve."""
    if not all(run.get("curve") for run in runs):
        return None
    gaps = [dict(run["curve"]) for run in runs]
    shared = sorted(set.intersection(*map(set, gaps)))
    return [[steps, median(each[steps] for each in gaps)] for steps in shared]


def steps_of(agent: dict[str, Any]) -> int:
    """The steps that an agent took; or, where they were not counted, those that it declared."""
    return agent["steps"] if agent["steps_taken"] is None else agent["steps_taken"]


def fair_rivals(published: list[dict[str, Any]], track: str, information: str) -> list[dict[str, Any]]:
    """The rows with an agent's own information. Our simulator agents meet only their like."""
    return [
        row
        for row in published
        if row["information"] == information and (row["track"] != "simulator" or track == "simulator")
    ]


def published_runs_on(line: BaseLine) -> list[dict[str, Any]]:
    """The published runs on this very line, whatever its name."""
    published = published_results()
    names = [name for name, each in published["lines"].items() if load_line(each["line"]) == line]
    return [run for run in published["runs"] if run["line"] in names]


def published_on(line: BaseLine, information: set[str]) -> list[dict[str, Any]]:
    """`by_budget` on this very line, under any of these information modes."""
    return by_budget([run for run in published_runs_on(line) if run["information"] in information])


def beside(published: list[dict[str, Any]], agents: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The published rows to set beside some agents.

    For each agent and each of ours, that is the least budget that covers the steps that it took. Past the
    last it is our best, and `outspent_by` names the agent.
    """
    outspent: dict[int, list[str]] = {}  # by the id of each row to show
    for agent in agents:
        taken = steps_of(agent)
        fair = fair_rivals(published, agent["track"], agent["information"])
        for name in dict.fromkeys(row["name"] for row in fair):
            rows = [row for row in fair if row["name"] == name]
            if covering := [row for row in rows if row["steps"] >= taken]:
                outspent.setdefault(id(min(covering, key=lambda row: row["steps"])), [])
            else:
                best = min(rows, key=lambda row: (row["gap"], -row["steps"]))
                outspent.setdefault(id(best), []).append(agent["name"])
    return [{**row, "outspent_by": outspent[id(row)]} for row in published if id(row) in outspent]
