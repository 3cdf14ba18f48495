"""On a line with a target: whether each policy meets it, and how much inventory it holds over the least."""

from typing import Any

from flowline_agents.reports.tables import Cell, Table, from_columns
from flowline_agents.reports.wording import counted
from flowline_baselines.digits import percent

Row = dict[str, Any]


def target_of(line: Row) -> float | None:
    """A reported line's `min_throughput`, if it has one."""
    return line["line"].get("min_throughput")


def _meets(run: Row, target: float) -> bool | None:
    """None if an estimate cannot tell."""
    if ends := run.get("throughput_interval"):
        return True if ends[0] >= target else False if ends[1] < target else None
    return not run["shortfall"]


def target_standing(row: Row, target: float, least: float) -> str:
    """The rest of a sentence about a run, or about an agent's medians."""
    runs, about = row.get("runs", [row]), "about " * (row["method"] != "exact")
    verdicts, distance = [_meets(run, target) for run in runs], row["throughput"] / target - 1
    side = f"{about}{percent(abs(distance))} {'short' if row['shortfall'] else 'over'}"
    if len(runs) > 1:
        unsure = f" ({verdicts.count(None)} cannot be told)" * (None in verdicts)
        seeds = f"{verdicts.count(True)} of {counted(len(runs), 'seed')}"
        met = f"meets the target of {target:g} on {seeds}{unsure} (the median is {side})"
    else:
        verb = {True: "meets", False: "misses", None: "cannot be told to meet or miss"}[verdicts[0]]
        met = f"{verb} the target of {target:g} ({side})"
    excess = row["work_in_progress"] / least - 1
    amount = f"{about}{percent(abs(excess))} {'less' if round(excess, 10) < 0 else 'more'}"
    return f"{met}, and holds {amount} inventory than the least that meets it ({least:.4g})"


def target_columns(rows: list[tuple[Row, Row]]) -> dict[str, list[str]]:
    """Columns of a table, given each row with its line. Rows on lines without a target are left blank."""
    columns: dict[str, list[str]] = {
        name: [] for name in ("target met", "throughput", "inventory", "over the least")
    }
    for line, row in rows:
        target, cells = target_of(line), [""] * len(columns)
        if target and row.get("shortfall") is not None:
            verdicts = [_meets(run, target) for run in row.get("runs", [row])]
            met = (
                f"{verdicts.count(True)} of {len(verdicts)}"
                if verdicts[1:]
                else {True: "yes", False: "no", None: "unsure"}[verdicts[0]]
            )
            excess, estimated = (
                row["work_in_progress"] / -line["baselines"][0]["value"] - 1,
                row.get("method") == "monte carlo",
            )
            cells = [
                met,
                *(
                    Cell(
                        f"{row[key]:.4f}" if 0.01 < row[key] < 100 else f"{row[key]:.5g}", row[key], estimated
                    )
                    for key in ("throughput", "work_in_progress")
                ),
                Cell(percent(excess), excess, estimated),
            ]
        for column, cell in zip(columns.values(), cells, strict=True):
            column.append(cell)
    return columns


def targets_table(lines: list[Row]) -> Table:
    """A row for each agent on each line that has a target."""
    rows = [(line, agent) for line in lines if target_of(line) for agent in line["agents"]]
    names = {"line": [line["name"] for line, _ in rows], "agent": [agent["title"] for _, agent in rows]}
    return from_columns(names | target_columns(rows))
