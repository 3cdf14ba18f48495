"""What a reader of a line's tables should also know. Lines are as in results.json."""

from typing import Any

from flowline_agents.reports.measures import GAP, plain_gap
from flowline_agents.reports.published import ENTRANTS
from flowline_agents.reports.verdicts import against_published
from flowline_baselines.digits import percent, values

_SLACK = 1.01  # a last rollout may pass the budget by this much without remark


def scales_in_use(line: dict[str, Any]) -> list[dict[str, Any]]:
    """The scale of the score for each information mode that the line's agents have."""
    return [line["scales"][mode] for mode in {agent["information"] for agent in line["agents"]} or {"full"}]


def step_remarks(line: dict[str, Any]) -> list[str]:
    """Where an agent's steps are not those that it declared."""
    notes = []
    for agent in line["agents"]:
        name, taken = agent["title"], agent["steps_taken"]
        if taken is None:
            notes.append(f"The steps of {name} were not counted; a ? marks the budget that it declared.")
        elif taken > _SLACK * agent["steps"]:
            notes.append(f"{name} declared {agent['steps']:,} steps, and took {taken:,}.")
    return notes


def remarks(line: dict[str, Any]) -> list[str]:
    """All the remarks on a line."""
    notes = [*line["notes"], *_hidden_remarks(line)]
    if any(scale["rule_gap"] - scale["best_gap"] <= scale["precision"] for scale in scales_in_use(line)):
        whole = "the optimal value" if plain_gap(line) is GAP else "the cost of holding one job"
        notes.append(
            f"The simple rule is optimal here, so the best score is 0, and each millionth of {whole} "
            "that is lost scores -1."
        )
    notes += [*step_remarks(line), *_published_remarks(line)]
    if any(each["method"] != "exact" for each in (*line["agents"], *line["published"])):
        notes.append("A figure marked ≈ is a Monte Carlo estimate, for an agent with memory.")
    return notes


def _hidden_remarks(line: dict[str, Any]) -> list[str]:
    notes = []
    for hidden in line["hidden"]:
        low, high = values(hidden["bounds"])
        rule = "sees no failures" if line["line"].get("dispatch") else "is the best levels without memory"
        note = f'With information="{hidden["information"]}", the simple rule {rule}'
        if not hidden["optimum"]:
            notes.append(f"{note}. The optimum with memory is not known; it lies between {low} and {high}.")
        elif plain_gap(line) is GAP:
            notes.append(f"{note}, and its attainable gap is {percent(hidden['mark']['attainable_gap'])}.")
    return notes


def _published_remarks(line: dict[str, Any]) -> list[str]:
    notes = [against_published(line, agent) for agent in line["agents"]]
    for agent in line["agents"]:
        if outspent := [row["name"] for row in line["published"] if agent["name"] in row["outspent_by"]]:
            notes.append(
                f"{agent['title']} took more steps than any published budget of {', '.join(outspent)}, so "
                "it is set beside the best published result."
            )
    kinds = {ENTRANTS[row["name"]] for row in line["published"]}
    if "model-based" in kinds:
        notes.append(
            "The sb3- agents are Stable-Baselines3's own. The model- agents count transitions, and fit a "
            "network to the solution of that model."
        )
    if ENTRANTS["reference"] in kinds:
        notes.append("The reference is told the line's form, and so shows how little data could do.")
    return notes
