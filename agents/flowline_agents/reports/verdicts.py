"""The answer that a report leads with: how far each agent is from the optimum, and whom it beats."""

from typing import Any, NamedTuple

from flowline_agents.reports.published import ENTRANTS, RIVALS, beside
from flowline_agents.reports.reference_scores import rule_row
from flowline_agents.reports.scores import standing
from flowline_agents.reports.statistics import LEAST_SEEDS
from flowline_agents.reports.text_tables import lead_measure
from flowline_baselines.digits import percent, score_text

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


def contest(line: dict[str, Any], agent: dict[str, Any]) -> Contest:
    """An agent's standing on a reported line."""
    rule, published = rule_row(line, agent["information"]), beside(line["published_curve"], [agent])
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
        each["name"]: _on_many(each) if len(lines) > 1 else sentence(*contests[each["name"]])
        for each in overall
    }
    failed = (name for line in lines for name in line["failed_seeds"] if name not in said)
    return said | {name: f"{name} has no result, as every run of it failed." for name in failed}


def sentence(own: Contest) -> str:
    """The verdict on one line."""
    agent, measure = own.agent, own.measure
    distance = _DISTANCES[measure].format(_about(agent) + percent(agent[measure]))
    worst = f"the median of {agent['seeds']} seeds, worst {percent(agent[f'{measure}_range'][1])}"
    seeds = (worst if agent["seeds"] > 1 else "one seed") + _failed(own.failed)
    claims = [_against_rule(own), *(_against(row, own) for row in own.published if row["name"] in RIVALS)]
    unmatched = "" if own.published else "; no published agent has run this task"
    others = {
        row["name"]: f"{_about(row)}{percent(row[measure])} at {row['steps']:,} steps"
        for row in own.published
        if row["name"] not in RIVALS
    }
    return f"{agent['name']} is {distance} {_effort(agent)} ({seeds}); it {_listed(claims)}{unmatched}." + (
        f" Also published: {_named(others)}." if others else ""
    )


def _on_many(overall: dict[str, Any]) -> str:
    """The score over all lines. Each line's gap is by its own measure, so no gap is pooled."""
    lines, ends = overall["lines_tried"], overall["score_interval"]
    runs = f"the interquartile mean of {_count(overall['seeds'] + overall['failed'], 'run')}"
    failed = f", of which {overall['failed']} failed" if overall["failed"] else ""
    interval = (
        f"95% interval {' to '.join(map(score_text, ends))}"
        if ends
        else f"an interval needs {LEAST_SEEDS} seeds on each line"
    )
    rivals = {row["name"]: _rival_score(row, overall) for row in overall["published"]}
    return (
        f"{overall['name']} scores {_about(overall)}{score_text(overall['score'])}, where the simple rule "
        f"is 0 and the optimum 1 ({runs}{failed}; {interval}), {_effort(overall, 'up to ')}. "
        f"It is ahead of the simple rule on {overall['lines_ahead']} of {_count(lines, 'line')}."
        + (f" Published scores on the same lines: {_named(rivals)}." if rivals else "")
    )


def _rival_score(rival: dict[str, Any], overall: dict[str, Any]) -> str:
    text, shared = f"{score_text(rival['score'])} at {rival['steps']:,} steps", len(rival["scores"])
    if shared == overall["lines_tried"]:
        return text
    return f"{text} on {shared} of them, where {overall['name']} scores {score_text(rival['own_score'])}"


def _named(figures: dict[str, str]) -> str:
    """Published agents in their order. Any but the library's own is called what it is."""
    return "; ".join(
        f"{name}{'' if name.startswith('sb3-') else f' ({kind})'} {figures[name]}"
        for name, kind in ENTRANTS.items()
        if name in figures
    )


def _verb(place: int, agent: dict[str, Any]) -> str:
    tie = "ties with" if agent["method"] == "exact" else "cannot be told from"
    return (tie, "beats", "trails")[place]


def _against_rule(own: Contest) -> str:
    place, runs = standing(own.agent, own.rule), own.agent["runs"]
    claim = f"{_verb(place, own.agent)} the simple rule ({percent(own.rule[own.measure])})"
    alike = sum(standing(run, own.rule) == place for run in runs)
    if len(runs) == 1:
        return claim
    return f"{claim} on {'every seed' if alike == len(runs) else f'{alike} of {len(runs)} seeds'}"


def _against(rival: dict[str, Any], own: Contest) -> str:
    place = standing(own.agent, rival)
    (low, high), (least, most) = own.agent["gap_range"], rival["gap_range"]
    overlap = "; seeds overlap" if place and low <= most and least <= high else ""
    figures = f"{_about(rival)}{percent(rival[own.measure])} at {rival['steps']:,} steps{overlap}"
    return f"{_verb(place, own.agent)} published {rival['name']} ({figures})"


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
