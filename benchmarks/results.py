"""Print the tables of docs/results.md, and write its data file.

Usage: python -m benchmarks.results COMPARISON_FOLDER...
"""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median

import numpy as np

from flowline_agents import Results
from flowline_agents.reports.text_tables import interval, millions, percent, title
from flowline_agents.runs.storage import FORMAT_VERSION, to_csv
from flowline_baselines import solve, value_of_information
from flowline_baselines.levels import starts
from flowline_gym import SUITE

DATA = Path(__file__).parent.parent / "docs/data/runs.csv"


def _print(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()


def _suite_row(name: str) -> list[object]:
    solution, information = solve(name), value_of_information(name)
    chain, top = solution.chain, max(level or 0 for level in solution.thresholds) + 1
    action_gaps = np.abs(starts(chain, solution.Q @ [-1, 1])[:top][starts(chain, chain.controllable)[:top]])
    gaps = percent(information.static.gap, 2), percent(information.status.gap, 2)
    return [
        f"`{name}`",
        chain.size,
        f"{solution.value:.7g}",
        *gaps,
        f"{action_gaps.min():.2g}",
        f"{np.median(action_gaps):.2g}",
    ]


def main(folders: list[str]) -> None:
    """The suite, and then each comparison."""
    header = [
        "line",
        "states",
        "optimum",
        "static gap",
        "up-or-down gap",
        "least action gap",
        "median action gap",
    ]
    _print(header, map(_suite_row, SUITE))
    comparisons = [Results.read(Path(folder)) for folder in folders]
    for results in comparisons:
        rows = [
            [
                f"`{line['name']}`",
                title(agent),
                percent(agent["gap_median"]),
                percent(agent["gap_iqm"]),
                interval(agent["gap_interval"]),
                percent(agent["gap_worst"]),
                percent(agent["information_captured"], 0),
                f"{sum(run['optimal_levels'] for run in agent['runs'])}/{len(agent['runs'])}",
                millions(agent["steps_to_pass_static"]),
                f"{median(run['cpu_seconds'] for run in agent['runs']):.0f}",
            ]
            for line in results.lines
            for agent in line["agents"]
        ]
        _print(
            [
                "line",
                "agent",
                "median gap",
                "IQM",
                "95% interval",
                "worst",
                "captured",
                "optimal levels",
                "passes static",
                "CPU s",
            ],
            rows,
        )
    _write_data(comparisons)


def _write_data(comparisons: list[Results]) -> None:
    """One row for each run."""
    rows = [
        [
            run.line_name,
            run.agent,
            run.settings["information"],
            run.settings["steps"],
            run.seed,
            round(run.score["value"], 8),
            round(run.score["gap"], 8),
            " ".join(str(level) for level in run.score["levels"] if level is not None),
            FORMAT_VERSION,
        ]
        for results in comparisons
        for run in results.runs
    ]
    header = ["line", "agent", "information", "steps", "seed", "value", "gap", "levels", "format_version"]
    DATA.write_bytes(to_csv(header, sorted(rows)))


if __name__ == "__main__":
    main(sys.argv[1:])
