"""Our own results on the benchmark, which ship with the package."""

import json
from importlib import resources
from typing import Any

from flowline_agents.reports.statistics import over_seeds
from flowline_gym import load_line
from flowline_gym.base_line import BaseLine

_MEDIANS = ("value", "gap", "cost_gap", "attainable_gap", "information_captured")


def published_results() -> dict[str, Any]:
    """Every published run, with the `lines`, the `agents`' settings and the package `versions`."""
    return json.loads(resources.files(__package__).joinpath("published.json").read_bytes())


def published_on(line: BaseLine, information: set[str]) -> list[dict[str, Any]]:
    """Our benchmark agents' medians on this very line, under any of these information modes."""
    published = published_results()
    names = [name for name, each in published["lines"].items() if load_line(each["line"]) == line]
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for run in published["runs"]:
        if run["line"] in names and run["information"] in information and run["ladder"]:
            groups.setdefault((run["agent"], run["information"]), []).append(run)
    return [
        {
            "name": name,
            "information": mode,
            **{key: runs[0][key] for key in ("track", "method", "steps")},
            **over_seeds(runs, _MEDIANS),
        }
        for (name, mode), runs in groups.items()
    ]
