"""One short sentence for each agent: how far it is from the optimum, and whether it beats the simple rule."""

from typing import Any

from flowline_agents.reports.measures import shared_measure
from flowline_agents.reports.published import RIVALS, beside
from flowline_agents.reports.reference_scores import rule_row
from flowline_agents.reports.scores import standing
from flowline_agents.reports.targets import target_of, target_standing
from flowline_agents.reports.wording import counted, listed
from flowline_baselines.digits import percent, score_interval_text, score_text

_LINES_NAMED = 5


def leading_sentences(lines: list[dict[str, Any]], overall: list[dict[str, Any]]) -> dict[str, str]:
    """By agent, the sentence that a report leads with, whether or not any of its runs finished."""
    if len(lines) > 1:
        said = {agent["name"]: _on_many(agent) for agent in overall}
    else:
        said = {agent["name"]: sentence(line, agent) for line in lines for agent in line["agents"]}
    failed = (name for line in lines for name in line["failed_seeds"] if name not in said)
    return said | {name: f"{name} has no result, as every run of it failed." for name in failed}


def sentence(line: dict[str, Any], agent: dict[str, Any]) -> str:
    """The verdict on one line."""
    rule = rule_row(line, agent["information"])
    measure = shared_measure(line, [agent, rule])
    distance = measure.distance.format(_about(agent) + percent(measure.of(agent)))
    place, runs = standing(agent, rule), agent["runs"]
    claim = f"{_verb(place, agent)} the simple rule ({percent(measure.of(rule))})"
    if len(runs) > 1:
        alike = sum(standing(run, rule) == place for run in runs)
        claim += " on every seed" if alike == len(runs) else f" on {alike} of {len(runs)} seeds"
    if target := target_of(line):
        standing_text = target_standing(agent, target, -line["baselines"][0]["value"])
        return f"{agent['title']} {standing_text}. It is {distance}, and {claim}{_track(agent)}."
    return f"{agent['title']} {_levels_found(line, agent)}is {distance}, and {claim}{_track(agent)}."


def _levels_found(line: dict[str, Any], agent: dict[str, Any]) -> str:
    """The start of the sentence, where the optimum and the agent both have one level for each condition."""
    optimal, policy = line["optimal_policy"], agent["policy"]
    if not policy or optimal["on_a_route"] or agent["information"] != "full" or agent["method"] != "exact":
        return ""
    found, total = policy["levels_found"], optimal["conditions_with_a_level"]
    text = f"found {found} of the {counted(total, 'optimal level')}"
    if found == total:
        text = "found every optimal level" + ", but pauses some jobs" * policy["pauses"]
    return text + f" (seed {policy['seed']})" * (agent["seeds"] > 1) + ". It "


def _on_many(agent: dict[str, Any]) -> str:
    """The score over all lines. Each line's gap is by its own measure, so no gap is pooled."""
    ends, behind = agent["score_interval"], agent["lines_not_ahead"]
    interval = f" (95% interval {score_interval_text(ends)})" if ends else ""
    ahead = f"{agent['lines_ahead']} of {counted(agent['lines_tried'], 'line')}"
    exceptions = f", but not on {listed(behind, _LINES_NAMED)}" if behind and agent["lines_ahead"] else ""
    failed = f" {counted(agent['failed'], 'run')} failed." if agent["failed"] else ""
    return (
        f"{agent['title']} scores {_about(agent)}{score_text(agent['score'])}{interval}{_track(agent)}. "
        f"It beats the simple rule on {ahead}{exceptions}.{failed}"
    )


def against_published(line: dict[str, Any], agent: dict[str, Any]) -> str:
    """How an agent stands to our PPO and DQN. No winner is named while their seeds overlap."""
    rivals = [row for row in beside(line["published_curve"], [agent]) if row["name"] in RIVALS]
    if not rivals:
        return f"No published PPO or DQN has run {agent['title']}'s task."
    claims = []
    for rival in rivals:
        (low, high), (least, most) = agent["gap_range"], rival["gap_range"]
        overlap = low <= most and least <= high
        verb = "overlaps the seeds of" if overlap else _verb(standing(agent, rival), agent)
        claims.append(f"{verb} published {rival['name']} at {rival['steps']:,} steps")
    return f"{agent['title']} {listed(claims)}."


def _verb(place: int, agent: dict[str, Any]) -> str:
    tie = "ties with" if agent["method"] == "exact" else "cannot be told from"
    return (tie, "beats", "trails")[place]


def _about(row: dict[str, Any]) -> str:
    return "" if row["method"] == "exact" else "about "


def _track(agent: dict[str, Any]) -> str:
    return ", using the env as a simulator" if agent["track"] == "simulator" else ""
