"""A comparison's tables as text, shared by the terminal and the HTML page."""

from collections.abc import Sequence
from statistics import median
from typing import Any

from flowline_agents.reports.published import ENTRANTS
from flowline_agents.reports.reference_scores import rule_title
from flowline_agents.reports.scores import score_of
from flowline_agents.runs.lines import LADDER
from flowline_baselines.digits import percent, score_text, values

Table = tuple[list[str], list[list[str]]]  # a header, and rows
_SLACK = 1.01  # a last rollout may pass the budget by this much without remark
_EQUAL_STEPS = 1.03  # whole rollouts leave runs of one budget up to this far apart


def as_text(table: Table) -> str:
    """A table in padded columns."""
    header, rows = table
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    padded = (
        ["".join(row[:1]).ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in (header, *rows)
    )
    return "\n".join("  ".join(row).rstrip() for row in padded)


def _from_columns(columns: dict[str, Sequence[str]]) -> Table:
    """A table of the columns that say anything."""
    kept = {name: cells for name, cells in columns.items() if set(cells) - {"", "–"}}
    return list(kept), [list(row) for row in zip(*kept.values(), strict=True)]


def interval(ends: Sequence[float] | None) -> str:
    """A range or an interval of shares, as percentages; or a dash."""
    if ends is None:
        return "–"
    low, high = map(percent, ends)
    return f"{low[:-1]}{' to ' if low.startswith('-') else '–'}{high}"


def _steps(row: dict[str, Any]) -> str:
    """The steps that the envs made; where they were not counted, the budget and a question mark."""
    if "steps" not in row:
        return ""
    taken = row.get("steps_taken", row["steps"])
    return f"{row['steps']:,}?" if taken is None else f"{taken:,}"


def _passes(steps: int | None) -> str:
    return "never" if steps is None else f"{steps:,}"


def _amount(number: float | None) -> str:
    return "–" if number is None else f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def _seeds(row: dict[str, Any]) -> str:
    failed = f" +{row['failed']} failed" if row.get("failed") else ""
    return f"{row.get('seeds', '')}{failed}"


def _ranges(rows: list[dict[str, Any]], measure: str) -> list[str]:
    return [interval(row[f"{measure}_range"]) if row.get("seeds", 0) > 1 else "" for row in rows]


def _levels(levels: Sequence[int | None] | None) -> str:
    known = [str(level) for level in levels or () if level is not None]
    return " ".join(known[:24]) + (" …" if len(known) > 24 else "")


def _count(runs: list[dict[str, Any]], key: str) -> str:
    """In how many seeds a check holds."""
    if runs[0][key] is None:
        return "–"
    held = sum(bool(run[key]) for run in runs)
    return f"{held}/{len(runs)}" if len(runs) > 1 else "yes" if held else "no"


def title(agent: dict[str, Any]) -> str:
    """An agent's name, with its information mode unless that is full or already in the name."""
    mode = agent["information"]
    return agent["name"] if mode == "full" or mode in agent["name"] else f"{agent['name']} ({mode})"


def _marked(cells: list[str], rows: list[dict[str, Any]]) -> list[str]:
    """Figures, with a mark on those that are estimates."""
    estimated = [row.get("method") == "monte carlo" for row in rows]
    return [f"≈{cell}" if mark and cell != "–" else cell for cell, mark in zip(cells, estimated, strict=True)]


def _shares(rows: list[dict[str, Any]], key: str) -> list[str]:
    return _marked([percent(row.get(key)) for row in rows], rows)


def _scores(rows: list[dict[str, Any]]) -> list[str]:
    return _marked([score_text(row.get("score")) for row in rows], rows)


def _published_title(row: dict[str, Any]) -> str:
    return f"published {row['name']}"


def _half_width(row: dict[str, Any]) -> str:
    """Of the Monte Carlo interval of a run's value; for an agent, the median over its runs."""
    ends = [each["interval"] for each in row.get("runs", [row]) if each.get("interval")]
    return f"± {median((high - low) / 2 for low, high in ends):.2g}" if ends else ""


def budget_remarks(line: dict[str, Any]) -> list[str]:
    """Where the steps of a line's rows cannot be compared as they stand."""
    notes = []
    for agent in line["agents"]:
        name, taken = agent["name"], agent["steps_taken"]
        if taken is None:
            notes.append(f"The steps of {name} were not counted; a ? marks the budget that it declared.")
        elif taken > _SLACK * agent["steps"]:
            notes.append(f"{name} declared {agent['steps']:,} steps, and took {taken:,}.")
        if outspent := [row["name"] for row in line["published"] if name in row["outspent_by"]]:
            notes.append(
                f"{name} took more steps than any published budget of {', '.join(outspent)}, so it is set "
                "beside the best published result."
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


def remarks(line: dict[str, Any]) -> list[str]:
    """What a reader of a line's tables should also know."""
    notes = list(line["notes"])
    for hidden in line["hidden"]:
        mark, (low, high) = hidden["mark"], values(hidden["bounds"])
        rule = "sees no failures" if line["line"].get("dispatch") else "is the best levels without memory"
        note = f'With information="{hidden["information"]}", the simple rule {rule}'
        if hidden["optimum"]:
            notes.append(f"{note}, and its attainable gap is {percent(mark['attainable_gap'])}.")
        else:
            notes.append(f"{note}. The optimum with memory is not known; it lies between {low} and {high}.")
    if any(scale["rule_gap"] - scale["best_gap"] <= scale["precision"] for scale in _scales_in_use(line)):
        notes.append(
            "The simple rule is optimal here, so the best score is 0, and each millionth of the optimal "
            "value that is lost scores -1."
        )
    notes += budget_remarks(line)
    if any(each["method"] != "exact" for each in (*line["agents"], *line["published"])):
        notes.append("A figure marked ≈ is a Monte Carlo estimate, for an agent with memory.")
    return notes


def _scales_in_use(line: dict[str, Any]) -> list[dict[str, Any]]:
    return [line["scales"][mode] for mode in {agent["information"] for agent in line["agents"]} or {"full"}]


def _references(line: dict[str, Any]) -> list[dict[str, Any]]:
    """The baselines, with the optimum under hidden information after the full one.

    They are scored only where all the agents' scores are on one scale.
    """
    marks = {hidden["mark"]["name"]: hidden["mark"]["attainable_gap"] for hidden in line["hidden"]}
    rows = [
        {**each, "name": rule_title(each["name"], line["scales"]), "attainable_gap": marks.get(each["name"])}
        for each in line["baselines"]
    ]
    for hidden in line["hidden"]:
        if hidden["optimum"]:
            rows.insert(1, {"name": "optimal with memory", **hidden["optimum"], "attainable_gap": 0.0})
    scale, *others = _scales_in_use(line)
    for row in () if others else rows:
        if row["gap"] >= scale["best_gap"] - scale["precision"]:
            row["score"] = score_of({"gap": row["gap"]}, scale)
    return rows


def lead_measure(line: dict[str, Any]) -> str:
    """The gap that a line is judged by."""
    if any(hidden["optimum"] for hidden in line["hidden"]):
        return "attainable_gap"
    return "cost_gap" if line["name"] in LADDER["plant-scale"].lines else "gap"


def main_table(line: dict[str, Any]) -> Table:
    """Agents, our published ones and the baselines: medians, with the seeds' range beside the lead."""
    failed, lead = line["failed_seeds"], lead_measure(line)
    rows = [
        {**each, "name": title(each), "failed": len(failed.get(each["name"], ()))} for each in line["agents"]
    ]
    scored = {each["name"] for each in line["agents"]}
    rows += [{"name": name, "seeds": 0, "failed": len(failed[name])} for name in failed if name not in scored]
    rows += [{**each, "name": _published_title(each)} for each in line["published"]]
    rows += _references(line)
    return _from_columns(
        {
            "policy": [row["name"] for row in rows],
            "track": [row.get("track", "") for row in rows],
            lead.replace("_", " "): _shares(rows, lead),
            "range": _ranges(rows, lead),
            "score": _scores(rows),
            "seeds": list(map(_seeds, rows)),
            "steps": list(map(_steps, rows)),
            "value": _marked(values([row.get("value") for row in rows]), rows),
            "gap": _shares(rows, "gap"),
            "cost gap": _shares(rows, "cost_gap") if lead != "attainable_gap" else [],
        }
    )


def learning_table(line: dict[str, Any]) -> Table:
    """The record of each agent's training. Regret grows with steps, so it is compared only at equal ones."""
    agents, lead = line["agents"], lead_measure(line)
    taken = [agent["steps_taken"] for agent in agents if agent["learning_regret"] is not None]
    published = [
        {**row, "name": _published_title(row)}
        for row in line["published"]
        if taken and row["learning_regret"] is not None and _are_equal([*taken, row["steps"]])
    ]
    rows = [*({**agent, "name": title(agent)} for agent in agents), *published]
    of_agents = {
        "gap, 95% interval": lambda each: interval(each["gap_interval"]),
        "Monte Carlo value": _half_width,
        "passes the rule": lambda each: _passes(each["steps_to_pass_static"]),
        "threshold": lambda each: _count(each["runs"], "threshold_form"),
        "nested": lambda each: _count(each["runs"], "nested"),
    }
    return _from_columns(
        {
            "agent": [row["name"] for row in rows],
            lead.replace("_", " "): _shares(rows, lead),
            "learning regret": [_amount(row["learning_regret"]) for row in rows] if _are_equal(taken) else [],
            **{name: [*map(cell, agents), *[""] * len(published)] for name, cell in of_agents.items()},
        }
    )


def _are_equal(steps: list[int]) -> bool:
    return not steps or max(steps) <= _EQUAL_STEPS * min(steps)


def line_tables(line: dict[str, Any]) -> list[Table]:
    """The main table, and the learning table if any agent has a result."""
    return [main_table(line), learning_table(line)] if line["agents"] else [main_table(line)]


def detail_table(line: dict[str, Any]) -> Table:
    """Every baseline and every run on one line."""
    rows = _references(line)
    rows += [
        {**run, "name": f"{title(each)}, seed {run['seed']}"}
        for each in line["agents"]
        for run in each["runs"]
    ]
    measures = ("worst_regret", "throughput", "work_in_progress", "cycle_time")
    return _from_columns(
        {
            "policy": [row["name"] for row in rows],
            "track": [row.get("track", "") for row in rows],
            "steps": list(map(_steps, rows)),
            "attainable gap": _shares(rows, "attainable_gap") if line["hidden"] else [],
            "gap": _shares(rows, "gap"),
            "cost gap": _shares(rows, "cost_gap"),
            "learning regret": [_amount(row.get("learning_regret")) for row in rows],
            "score": _scores(rows),
            "Monte Carlo value": [_half_width(row) for row in rows],
            **{
                key.replace("_", " "): _marked(
                    ["–" if row.get(key) is None else f"{row[key]:.5g}" for row in rows], rows
                )
                for key in measures
            },
            "levels": _marked([_levels(row.get("levels")) or "–" for row in rows], rows),
        }
    )


def overall_table(overall: list[dict[str, Any]]) -> Table:
    """Each agent's score over all its lines and seeds."""
    return _from_columns(
        {
            "agent": [each["name"] for each in overall],
            "track": [each["track"] for each in overall],
            "score": _scores(overall),
            "95% interval": [" to ".join(map(score_text, each["score_interval"] or ())) for each in overall],
            "lines ahead": [f"{each['lines_ahead']} of {each['lines_tried']}" for each in overall],
            "runs": list(map(_seeds, overall)),
            "steps": list(map(_steps, overall)),
        }
    )
