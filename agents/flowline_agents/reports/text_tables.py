"""A comparison's tables as text, shared by the terminal and the HTML page."""

from collections.abc import Sequence
from typing import Any

Table = tuple[list[str], list[list[str]]]  # a header, and rows


def percent(share: float | None, digits: int = 3) -> str:
    """A share as a percentage, or a dash."""
    return "–" if share is None else f"{round(100 * share, digits) + 0.0:.{digits}f}%"


def _number(value: float | None, style: str = ".3f") -> str:
    return "–" if value is None else format(value, style)


def interval(ends: Sequence[float] | None) -> str:
    """An interval of shares as percentages, or a dash."""
    return "–" if ends is None else f"{percent(ends[0])[:-1]}–{percent(ends[1])}"


def millions(steps: int | None) -> str:
    """A count of steps; None is "never"."""
    return "never" if steps is None else f"{steps / 1e6:.2f}M"


def _levels(levels: Sequence[int | None]) -> str:
    known = [str(level) for level in levels if level is not None]
    return " ".join(known[:24]) + (" …" if len(known) > 24 else "")


def _count(runs: list[dict[str, Any]], key: str) -> str:
    """In how many seeds a check holds."""
    if runs[0][key] is None:
        return "–"
    return (
        ("yes" if runs[0][key] else "no")
        if len(runs) == 1
        else f"{sum(run[key] for run in runs)}/{len(runs)}"
    )


def title(agent: dict[str, Any]) -> str:
    """An agent's name, with its information mode unless that is full or already in the name."""
    mode = agent["information"]
    return agent["name"] if mode == "full" or mode in agent["name"] else f"{agent['name']} ({mode})"


def main_table(line: dict[str, Any]) -> Table:
    """Baselines and agents. An agent's gap is its interquartile mean; its other figures are medians."""
    header = ["policy", "value", "gap", "95% interval", "captured", "passes static", "threshold", "nested"]
    rows = [
        [
            each["name"],
            _number(each["value"], "#.6g"),
            percent(each["gap"]),
            "",
            percent(each["information_captured"], 0),
            "",
            "",
            "",
        ]
        for each in line["baselines"]
    ]
    rows += [
        [
            title(each),
            _number(each["value"], "#.6g"),
            percent(each["gap_iqm"]),
            interval(each["gap_interval"]),
            percent(each["information_captured"], 0),
            millions(each["steps_to_pass_static"]),
            _count(each["runs"], "threshold_form"),
            _count(each["runs"], "nested"),
        ]
        for each in line["agents"]
    ]
    if not any(each["gap_interval"] for each in line["agents"]):
        for row in (header, *rows):
            del row[3]
    return header, rows


def detail_table(line: dict[str, Any]) -> Table:
    """Every baseline and every run on one line."""
    named = [(each["name"], each) for each in line["baselines"]]
    named += [(f"{title(each)}, seed {run['seed']}", run) for each in line["agents"] for run in each["runs"]]
    measures = ("worst_regret", "throughput", "work_in_progress", "cycle_time")
    return (
        ["policy", "gap", *(measure.replace("_", " ") for measure in measures), "levels"],
        [
            [name, percent(row["gap"]), *(_number(row[key]) for key in measures), _levels(row["levels"])]
            for name, row in named
        ],
    )


def overall_table(overall: list[dict[str, Any]]) -> Table:
    """Each agent's gap over all its lines and seeds."""
    return (
        ["agent", "lines", "gap", "95% interval", "median", "worst"],
        [
            [
                each["name"],
                str(each["lines"]),
                percent(each["gap_iqm"]),
                interval(each["gap_interval"]),
                percent(each["gap_median"]),
                percent(each["gap_worst"]),
            ]
            for each in overall
        ],
    )
