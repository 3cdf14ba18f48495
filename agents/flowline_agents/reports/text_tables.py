"""A comparison's tables, from its lines and overall rows as results.json has them."""

from collections.abc import Sequence
from statistics import median
from typing import Any

from flowline_agents.reports.horizons import horizon_measure
from flowline_agents.reports.measures import (
    ATTAINABLE_GAP,
    COST_GAP,
    GAP,
    Measure,
    lead_measure,
    percent_range,
    plain_gap,
    shared_measure,
)
from flowline_agents.reports.reference_scores import rule_row, rule_title
from flowline_agents.reports.remarks import scales_in_use
from flowline_agents.reports.scores import score_of
from flowline_agents.reports.tables import Cell, Span, Table, from_columns
from flowline_agents.reports.targets import target_columns, target_of
from flowline_agents.reports.wording import gamma_text
from flowline_baselines.digits import outwards, score_interval_text, score_text, values

Row = dict[str, Any]

_EQUAL_STEPS = 1.03  # whole rollouts leave runs of one budget up to this far apart
_LEVELS_SHOWN = 24


def _is_estimate(row: Row) -> bool:
    return row.get("method") == "monte carlo"


def _steps(row: Row) -> str:
    """The steps that the envs made; where they were not counted, the budget and a question mark."""
    if "steps" not in row:
        return ""
    taken = row.get("steps_taken", row["steps"])
    return f"{row['steps']:,}?" if taken is None else Cell(f"{taken:,}", taken)


def _amount(number: float | None) -> str:
    return "–" if number is None else Cell(f"{number:,.0f}" if number >= 100 else f"{number:.3g}", number)


def _seeds(row: Row) -> str:
    failed = f" +{row['failed']} failed" if row.get("failed") else ""
    return f"{row.get('seeds', '')}{failed}"


def _score(row: Row) -> str:
    return Cell(score_text(row.get("score")), row.get("score"), _is_estimate(row))


def _score_interval(ends: Sequence[float] | None) -> str:
    return Span(score_interval_text(ends), ends) if ends else "–"


def _levels(row: Row) -> str:
    known = [str(level) for level in row.get("levels") or () if level is not None]
    text = " ".join(known[:_LEVELS_SHOWN]) + " …" * (len(known) > _LEVELS_SHOWN)
    return "≈" * _is_estimate(row) + text if text else "–"


def _holds(row: Row, check: str) -> str:
    """Whether a check of the policy's shape holds; for an agent, in how many of its seeds."""
    verdicts = [run.get(check) for run in row.get("runs", [row])]
    if not verdicts or verdicts[0] is None:
        return "–"
    held = sum(map(bool, verdicts))
    return f"{held} of {len(verdicts)}" if len(verdicts) > 1 else "yes" if held else "no"


def _shape_columns(rows: Sequence[Row]) -> dict[str, list[str]]:
    checks = {"threshold policy": "threshold_form", "nested": "nested"}
    return {title: [_holds(row, check) for row in rows] for title, check in checks.items()}


def _half_width(row: Row) -> str:
    """Of the Monte Carlo interval of a run's value; for an agent, the median over its runs."""
    ends = [each["interval"] for each in row.get("runs", [row]) if each.get("interval")]
    return f"± {median((high - low) / 2 for low, high in ends):.2g}" if ends else ""


def _column(measure: Measure, rows: Sequence[Row]) -> dict[str, list[str]]:
    return {measure.title: [measure.cell(row) for row in rows]}


def _agent_rows(line: Row) -> list[Row]:
    """The line's agents under their titles, and any whose every run failed."""
    failed = line["failed_seeds"]
    rows = [
        {**agent, "name": agent["title"], "failed": len(failed.get(agent["name"], ()))}
        for agent in line["agents"]
    ]
    scored = {agent["name"] for agent in line["agents"]}
    return rows + [
        {"name": name, "seeds": 0, "failed": len(failed[name])} for name in failed if name not in scored
    ]


def _published_rows(line: Row) -> list[Row]:
    return [{**row, "name": f"published {row['name']}"} for row in line["published"]]


def simple_rules(line: Row) -> list[Row]:
    """The simple rule of each information mode that the line's agents have."""
    modes = dict.fromkeys(agent["information"] for agent in line["agents"]) or ["full"]
    rules = (rule_row(line, mode) for mode in modes)
    return list(
        {rule["name"]: {**rule, "name": rule_title(rule["name"], line["scales"])} for rule in rules}.values()
    )


def _reference_rows(line: Row) -> list[Row]:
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
    scale, *others = scales_in_use(line)
    for row in () if others else rows:
        if row["gap"] >= scale["best_gap"] - scale["precision"]:
            row["score"] = score_of({"gap": row["gap"]}, scale)
    return rows


def gap_table(line: Row) -> Table:
    """The short table under the levels: each agent's gap and shape, between the optimum and the rule."""
    rules = simple_rules(line)
    measure = shared_measure(line, [*line["agents"], *rules])
    best = {**line["baselines"][0], measure.field: 0.0, **line["optimal_policy"]}
    if measure is ATTAINABLE_GAP:
        best = {"name": "optimal with memory", measure.field: 0.0}
    rows = [best, *_agent_rows(line), *rules]
    has_seeds = any(row.get("seeds", 1) != 1 or row.get("failed") for row in rows)
    return from_columns(
        {
            "policy": [row["name"] for row in rows],
            **target_columns([(line, row) for row in rows]),
            **_column(measure, rows),
            "range": [measure.range_text(row) for row in rows],
            "seeds": list(map(_seeds, rows)) if has_seeds else [],
            "steps": list(map(_steps, rows)),
            **({} if target_of(line) else _shape_columns(rows)),
        }
    )


def main_table(line: Row) -> Table:
    """Agents, our published ones and the baselines: medians, with the seeds' range beside the lead."""
    lead, of_horizon = lead_measure(line), horizon_measure(line)
    rows = [*_agent_rows(line), *_published_rows(line), *_reference_rows(line)]
    horizons = [row.get("horizon") for row in rows]
    amounts = [row.get("value") for row in rows]
    return from_columns(
        {
            "policy": [row["name"] for row in rows],
            **target_columns([(line, row) for row in rows]),
            **_column(lead, rows),
            "range": [lead.range_text(row) for row in rows],
            "γ": [Cell(gamma_text(each["gamma"]), each["gamma"]) if each else "" for each in horizons],
            f"perfect learner's {of_horizon.title}": [
                of_horizon.cell(each) if each else "" for each in horizons
            ],
            "score": list(map(_score, rows)),
            "seeds": list(map(_seeds, rows)),
            "steps": list(map(_steps, rows)),
            "track": [row.get("track", "") for row in rows],
            "value": []
            if target_of(line)
            else list(map(Cell, values(amounts), amounts, map(_is_estimate, rows))),
            **_column(plain_gap(line), rows),
            **(_column(COST_GAP, rows) if lead is not ATTAINABLE_GAP and not target_of(line) else {}),
        }
    )


def learning_table(line: Row) -> Table:
    """The record of each agent's training. Regret grows with steps, so it is compared only at equal ones."""
    agents, gap = line["agents"], plain_gap(line)
    taken = [agent["steps_taken"] for agent in agents if agent["learning_regret"] is not None]
    published = [
        row
        for row in _published_rows(line)
        if taken and row["learning_regret"] is not None and _are_equal([*taken, row["steps"]])
    ]
    rows = [*({**agent, "name": agent["title"]} for agent in agents), *published]

    def gap_interval(agent: Row) -> str:
        ends = [end / gap.unit for end in agent["gap_interval"] or ()]
        return Span(percent_range(outwards(ends, 2)), ends) if ends else "–"

    def passes(agent: Row) -> str:
        steps = agent["steps_to_pass_static"]
        return "never" if steps is None else Cell(f"{steps:,}", steps)

    of_agents = {
        f"{gap.title}, 95% interval": gap_interval,
        "Monte Carlo value": _half_width,
        "passes the rule": passes,
    }
    return from_columns(
        {
            "agent": [row["name"] for row in rows],
            **_column(lead_measure(line), rows),
            "learning regret": [_amount(row["learning_regret"]) for row in rows] if _are_equal(taken) else [],
            **{name: [*map(cell, agents), *[""] * len(published)] for name, cell in of_agents.items()},
        }
    )


def _are_equal(steps: list[int]) -> bool:
    return not steps or max(steps) <= _EQUAL_STEPS * min(steps)


def runs_table(line: Row) -> Table:
    """Every baseline and every run on one line."""
    rows = _reference_rows(line)
    rows += [
        {**run, "name": f"{agent['title']}, seed {run['seed']}"}
        for agent in line["agents"]
        for run in agent["runs"]
    ]

    def figure(row: Row, key: str) -> str:
        return "–" if row.get(key) is None else Cell(f"{row[key]:.5g}", row[key], _is_estimate(row))

    flows = ("worst_regret", "throughput", "work_in_progress", "cycle_time")
    return from_columns(
        {
            "policy": [row["name"] for row in rows],
            "track": [row.get("track", "") for row in rows],
            "steps": list(map(_steps, rows)),
            **(_column(ATTAINABLE_GAP, rows) if line["hidden"] and plain_gap(line) is GAP else {}),
            **_column(plain_gap(line), rows),
            **_column(COST_GAP, rows),
            "learning regret": [_amount(row.get("learning_regret")) for row in rows],
            "score": list(map(_score, rows)),
            "Monte Carlo value": list(map(_half_width, rows)),
            **{key.replace("_", " "): [figure(row, key) for row in rows] for key in flows},
            **_shape_columns(rows),
            "lowest idle levels": list(map(_levels, rows)),
        }
    )


def lines_table(lines: list[Row], overall: list[Row]) -> Table:
    """A row for each line, with the simple rule's gap and each agent's median."""
    header, rows = ["line", "measure", "simple rule", *(agent["title"] for agent in overall)], []
    for line in lines:
        rules, agents = simple_rules(line), {agent["name"]: agent for agent in line["agents"]}
        measure = shared_measure(line, [*agents.values(), *rules])
        of_rule = measure.cell(rules[0]) if len(rules) == 1 else " / ".join(map(measure.cell, rules))
        cells = [measure.cell(agents.get(agent["name"], {})) for agent in overall]
        rows.append([line["name"], measure.title, of_rule, *cells])
    return Table(header, rows)


def published_overall(overall: list[Row]) -> list[Row]:
    """The published agents that stand beside any of these, each once, with a title."""
    rivals = (rival for agent in overall for rival in agent["published"])
    distinct = {(rival["name"], rival["steps"], *rival["scores"]): rival for rival in rivals}
    return [{**rival, "title": f"published {rival['name']}"} for rival in distinct.values()]


def overall_table(rows: list[Row]) -> Table:
    """Each agent's score over all its lines and seeds."""
    return from_columns(
        {
            "agent": [row["title"] for row in rows],
            "score": list(map(_score, rows)),
            "95% interval": [_score_interval(row["score_interval"]) for row in rows],
            "lines ahead": [f"{row['lines_ahead']} of {row['lines_tried']}" for row in rows],
            "runs": [_seeds(row) or str(sum(map(len, row["scores"].values()))) for row in rows],
            "steps": list(map(_steps, rows)),
            "track": [row["track"] for row in rows],
        }
    )
