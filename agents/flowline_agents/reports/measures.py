"""The kinds of gap, and which of them a line is judged by. Rows and lines are as in results.json."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from flowline_agents.reports.tables import Cell, Span
from flowline_agents.runs.lines import LADDER
from flowline_baselines.digits import percent


class Measure(NamedTuple):
    """One way to state a policy's loss as a share of something."""

    field: str  # of a row
    title: str
    distance: str  # how a sentence states it, with {} for the figure
    unit: float = 1.0  # what the field must be divided by

    def of(self, row: dict[str, Any]) -> float | None:
        """A row's figure, if it has one."""
        return None if row.get(self.field) is None else row[self.field] / self.unit

    def cell(self, row: dict[str, Any]) -> Cell:
        """That figure as a percentage, marked if it is an estimate."""
        return Cell(percent(self.of(row)), self.of(row), row.get("method") == "monte carlo")

    def range_text(self, row: dict[str, Any]) -> str:
        """From an agent's best seed to its worst; nothing for one seed."""
        if row.get("seeds", 0) < 2:
            return ""
        ends = [end / self.unit for end in row[f"{self.field}_range"] or ()]
        return Span(percent_range(ends), ends) if ends else "–"


GAP = Measure("gap", "gap", "{} from the optimum")
COST_GAP = Measure("cost_gap", "cost gap", "short of the optimum by {} of the holding cost")
ATTAINABLE_GAP = Measure("attainable_gap", "attainable gap", "{} from the best policy that sees what it sees")


def percent_range(ends: Sequence[float]) -> str:
    """Two shares as percentages."""
    low, high = map(percent, ends)
    return f"{low[:-1]}{' to ' if low.startswith('-') else '–'}{high}"


def plain_gap(line: dict[str, Any]) -> Measure:
    """The gap to the full optimum. Where that optimum is 0, the field holds money, and needs a unit."""
    if line["baselines"][0]["value"]:
        return GAP
    distance = "short of the optimum by {} of the cost of holding one job"
    return Measure("gap", "one-job gap", distance, line["scales"]["full"]["unit"])


def lead_measure(line: dict[str, Any]) -> Measure:
    """The gap that a line is judged by."""
    if plain_gap(line) is not GAP:
        return plain_gap(line)
    if any(hidden["optimum"] for hidden in line["hidden"]):
        return ATTAINABLE_GAP
    return COST_GAP if line["name"] in LADDER["plant-scale"].lines else GAP


def shared_measure(line: dict[str, Any], rows: Iterable[dict[str, Any]]) -> Measure:
    """The line's lead measure, if it means the same for all these rows; otherwise the plain gap."""
    lead, rows = lead_measure(line), list(rows)
    modes = {row["information"] for row in rows if "information" in row}
    unlike = lead is ATTAINABLE_GAP and ("full" in modes or len(modes) > 1)
    return plain_gap(line) if unlike or any(lead.of(row) is None for row in rows) else lead
