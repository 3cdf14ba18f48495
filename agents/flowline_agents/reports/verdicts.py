"""The answer that a report leads with: how far each agent is from the optimum, and whom it beats."""

import math
from typing import Any, NamedTuple

from flowline_agents.reports.published import beside
from flowline_agents.reports.text_tables import lead_measure, static_row

_DISTANCES = {
    "gap": "{} from the optimum",
    "attainable_gap": "{} from the best policy that sees what it sees",
    "cost_gap": "short of the optimum by {} of the holding cost",
}


class Contest(NamedTuple):
    """One agent on one line, with those that it is set beside. Rows are as in results.json."""

    line: str
    measure: str  # the kind of gap that all are judged by
    agent: dict[str, Any]
    rule: dict[str, Any]  # the simple rule, with the agent's own information
    published: list[dict[str, Any]]
    failed: int

    @property
    def rivals(self) -> list[dict[str, Any]]:
        """The published agents. The reference is told the line's form, and so is no rival."""
        return [row for row in self.published if row["track"] != "reference"]


def contest(line: dict[str, Any], agent: dict[str, Any]) -> Contest:
    """An agent's standing on a reported line."""
    rule, published = static_row(line), beside(line["published_curve"], [agent])
    for hidden in line["hidden"]:
        if hidden["information"] == agent["information"]:
            own = next(each for each in line["baselines"] if each["name"] == hidden["mark"]["name"])
            rule = own | hidden["mark"]
    measure = lead_measure(line)
    sees_all = measure == "attainable_gap" and agent["information"] == "full"
    if sees_all or any(row[measure] is None for row in (agent, rule, *published)):
        measure = "gap"
    return Contest(
        line["name"], measure, agent, rule, published, len(line["failed_seeds"].get(agent["name"], ()))
    )


def by_agent(lines: list[dict[str, Any]]) -> dict[str, list[Contest]]:
    """Each agent's contests, one for every line on which it has a finished run."""
    found: dict[str, list[Contest]] = {}
    for line in lines:
        for agent in line["agents"]:
            found.setdefault(agent["name"], []).append(contest(line, agent))
    return found


def leading_sentences(lines: list[dict[str, Any]], overall: list[dict[str, Any]]) -> dict[str, str]:
    """A sentence for each agent of a comparison, whether or not any of its runs finished."""
    contests = by_agent(lines)
    said = {
        each["name"]: _on_many(contests[each["name"]], each)
        if len(lines) > 1
        else sentence(*contests[each["name"]])
        for each in overall
    }
    failed = (name for line in lines for name in line["failed_seeds"] if name not in said)
    return said | {name: f"{name} has no result, as every run of it failed." for name in failed}


def sentence(own: Contest) -> str:
    """The verdict on one line."""
    agent, measure = own.agent, own.measure
    distance = _DISTANCES[measure].format(_about(agent) + share(agent[measure]))
    worst = f"the median of {agent['seeds']} seeds, worst {share(agent[f'{measure}_range'][1])}"
    seeds = (worst if agent["seeds"] > 1 else "one seed") + _failed(own.failed)
    claims = [_against_rule(own), *(_against(row, own) for row in own.rivals)]
    unmatched = "" if own.rivals else "; no published agent has run this task"
    return f"{agent['name']} is {distance} {_effort(agent)} ({seeds}); it {_listed(claims)}{unmatched}."


def _on_many(contests: list[Contest], overall: dict[str, Any]) -> str:
    distance = _DISTANCES["gap"].format(_about(overall) + share(overall["gap_median"]))
    runs = f"the median of {_count(overall['seeds'], 'run')} on {_count(len(contests), 'line')}"
    wins = {"the simple rule": [_standing(each.agent, each.rule) > 0 for each in contests]}
    for each in contests:
        for row in each.rivals:
            wins.setdefault(f"published {row['name']}", []).append(_standing(each.agent, row) > 0)
    claims = [f"{name} on {sum(won)} of {_count(len(won), 'line')}" for name, won in wins.items()]
    return (
        f"{overall['name']} is {distance} {_effort(overall, 'up to ')} "
        f"({runs}, worst {share(overall['gap_worst'])}{_failed(overall['failed'])}); "
        f"its median seed beats {_listed(claims)}."
    )


def _standing(row: dict[str, Any], other: dict[str, Any]) -> int:
    """1 if a run or an agent's median is ahead, −1 if behind; 0 if they tie, or an estimate cannot tell."""
    estimated = [run for run in row.get("runs", [row]) if run.get("interval")]
    doubt = max((abs(end - run["value"]) for run in estimated for end in run["interval"]), default=0.0)
    within_doubt = estimated and abs(row["value"] - other["value"]) <= doubt
    if within_doubt or math.isclose(row["gap"], other["gap"], rel_tol=1e-4, abs_tol=1e-15):
        return 0
    return 1 if row["gap"] < other["gap"] else -1


def _verb(standing: int, agent: dict[str, Any]) -> str:
    tie = "ties with" if agent["method"] == "exact" else "cannot be told from"
    return (tie, "beats", "trails")[standing]


def _against_rule(own: Contest) -> str:
    standing, runs = _standing(own.agent, own.rule), own.agent["runs"]
    claim = f"{_verb(standing, own.agent)} the simple rule ({share(own.rule[own.measure])})"
    alike = sum(_standing(run, own.rule) == standing for run in runs)
    if len(runs) == 1:
        return claim
    return f"{claim} on {'every seed' if alike == len(runs) else f'{alike} of {len(runs)} seeds'}"


def _against(rival: dict[str, Any], own: Contest) -> str:
    standing = _standing(own.agent, rival)
    (low, high), (least, most) = own.agent["gap_range"], rival["gap_range"]
    overlap = "; seeds overlap" if standing and low <= most and least <= high else ""
    figures = f"{_about(rival)}{share(rival[own.measure])} at {rival['steps']:,} steps{overlap}"
    return f"{_verb(standing, own.agent)} published {rival['name']} ({figures})"


def share(gap: float) -> str:
    """A gap as a percentage of two digits."""
    return f"{float(f'{100 * gap:.2g}') + 0.0:,.10g}%"


def _about(row: dict[str, Any]) -> str:
    return "" if row["method"] == "exact" else "about "


def _effort(row: dict[str, Any], limit: str = "") -> str:
    if row["steps_taken"] is None:
        return f"after a declared {row['steps']:,} steps, which were not counted"
    simulated = " that used the env as a simulator" if row["track"] == "simulator" else ""
    return f"after {limit}{row['steps_taken']:,} steps{simulated}"


def _failed(count: int) -> str:
    return f"; {count} more failed" if count else ""


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"


def _listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])}{',' * (len(parts) > 2)} and {parts[-1]}"
