"""The paper's Tables I and II: as printed, as its own procedure gives them, and exact.

The paper's conventions live in this file alone. docs/paper.md explains each of them.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

import numpy as np

from flowline_baselines.levels import read_levels, table_from_levels
from flowline_baselines.paper.grid import two_stations
from flowline_baselines.rules.thresholds import best_static
from flowline_baselines.solvers.methods import optimum, solve_full
from flowline_baselines.solvers.value_iteration import finite_horizon, stages
from flowline_gym import Line
from flowline_gym.chain import Chain, build_chain
from flowline_gym.lines.catalog import table_rows

TABLE1_STEPS = 200
TABLE2_STEPS = 300
PROFIT_TOLERANCE = 2e-5
TABLE1_COLUMNS = ((1, 1), (1, 2), (2, 1), (2, 2), (1, 0), (2, 0))  # machines up at the two stations


@dataclass(frozen=True)
class Figure:
    """One entry of a table."""

    printed: float
    reproduced: float
    exact: float | None


@dataclass(frozen=True)
class Tally:
    """How many entries agree with the printed ones, and how many must."""

    what: str
    count: int
    total: int
    required: int


@dataclass(frozen=True)
class Reproduction:
    """Both tables, by line name and then by column, with the counts of agreement."""

    table1: dict[str, dict[str, Figure]]
    table2: dict[str, dict[str, Figure]]
    tallies: list[Tally]

    @property
    def passed(self) -> bool:
        """Whether every count reaches the one required."""
        return all(tally.count >= tally.required for tally in self.tallies)

    def to_dict(self) -> dict[str, Any]:
        """Everything, as plain data."""
        return {**asdict(self), "passed": self.passed}


def reproduce_paper(on_row: Callable[[str], object] = lambda name: None) -> Reproduction:
    """Recompute the paper's Tables I and II.

    Args:
        on_row: is called with each line's name when that row is done.

    Returns:
        `table1` and `table2`, with the printed, reproduced and exact figures, and the `tallies` of agreement.
    """
    tables: list[dict[str, dict[str, Figure]]] = [{}, {}]
    for table, number, compute in ((tables[0], 1, _table1_row), (tables[1], 2, _table2_row)):
        for name, printed in table_rows(number).items():
            table[name] = compute(two_stations(name, "a table"), printed)
            on_row(name)
    return Reproduction(tables[0], tables[1], _tally(*tables))


def _at_paper_rate(line: Line) -> Line:
    """The paper's Λ adds the rates of four machines, four failures and twelve repairs."""
    station = line.station2
    return line.updated(
        {"uniformization_rate": 4 + 4 * station.failure_rate + 12 * station.failures[0].repair_rate}
    )


def _table1_row(line: Line, printed: dict[str, str]) -> dict[str, Figure]:
    line = _at_paper_rate(line)
    chain, q = build_chain(line), finite_horizon(line, TABLE1_STEPS)
    stopped, exact = read_levels(chain, q[:, 1] > q[:, 0]), solve_full(line).thresholds
    row = {}
    for up1, up2 in TABLE1_COLUMNS:
        j, column = chain.conditions.up.tolist().index([up1, up2]), f"up_{up1}_{up2}"
        row[column] = Figure(int(printed[column]), stopped[j] or 0, exact[j])
    return row


def _stopped(chain: Chain, policy: np.ndarray | None = None) -> tuple[float, np.ndarray, np.ndarray]:
    """The paper's profit per transition, with V and Q at the last step of its value iteration."""
    before, q = deque(islice(stages(chain, policy), TABLE2_STEPS), maxlen=2)
    earlier, values = (
        each.max(axis=1) if policy is None else np.where(policy, each[:, 1], each[:, 0])
        for each in (before, q)
    )
    extra_job = chain.line.holding_cost / chain.line.uniformization_rate
    return float(values[0] - earlier[0] - extra_job), values, q


def _table2_row(line: Line, printed: dict[str, str]) -> dict[str, Figure]:
    chain = build_chain(_at_paper_rate(line))
    rate = chain.line.uniformization_rate
    profit, values, q = _stopped(chain)
    level = int(printed["static_level"])
    static_profit, static_values, _ = _stopped(chain, table_from_levels(chain, [level - 1] * chain.shape[1]))
    # The last column compares relative values: the empty line with station 2 wholly down, against all up.
    lead = values - static_values
    difference = abs(lead[chain.conditions.up.tolist().index([2, 0])] - lead[0])
    solution, static = optimum(line), best_static(line)

    def loss(best: float, other: float) -> float:
        return 100 * (1 - other / best)

    optimal_printed, static_printed = float(printed["optimal_profit"]), float(printed["static_profit"])
    all_up = read_levels(chain, q[:, 1] > q[:, 0])[0] or 0
    return {
        "level_all_up": Figure(int(printed["level_all_up"]), all_up, solution.thresholds[0]),
        "static_level": Figure(level, level - 1, static.level),
        "optimal_profit": Figure(optimal_printed, profit, solution.value / rate),
        "static_profit": Figure(static_printed, static_profit, static.value / rate),
        "static_loss_percent": Figure(
            loss(optimal_printed, static_printed),
            loss(profit, static_profit),
            loss(solution.value, static.value),
        ),
        "max_value_difference": Figure(float(printed["max_value_difference"]), float(difference), None),
    }


def _tally(table1: dict[str, dict[str, Figure]], table2: dict[str, dict[str, Figure]]) -> list[Tally]:
    def count(what: str, errors: list[float], tolerance: float, required: int) -> Tally:
        return Tally(what, sum(abs(error) <= tolerance for error in errors), len(errors), required)

    def column(name: str) -> list[float]:
        return [row[name].reproduced - row[name].printed for row in table2.values()]

    levels = [figure for row in table1.values() for figure in row.values()]
    exact = [(figure.exact or 0) - figure.printed for figure in levels]
    return [
        count("Table I: exact level equals the printed one", exact, 0, 87),
        count("Table I: exact level is within 1", exact, 1, 125),
        count("Table I: exact level is within 2", exact, 2, 126),
        count(
            "Table I: reproduced level is equal", [each.reproduced - each.printed for each in levels], 0, 0
        ),
        count("Table II: optimal profit is within 2e-5", column("optimal_profit"), PROFIT_TOLERANCE, 25),
        count("Table II: all-up level is equal", column("level_all_up"), 0, 24),
        count("Table II: static profit is within 2e-5", column("static_profit"), PROFIT_TOLERANCE, 20),
        count("Table II: largest value difference is within 0.01", column("max_value_difference"), 0.01, 0),
    ]
