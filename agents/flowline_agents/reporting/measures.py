"""The kinds of gap, and which of them a line is judged by."""

from collections.abc import Sequence
from typing import NamedTuple

from flowline_agents.benchmark import LADDER
from flowline_agents.reporting.cells import Cell, Span
from flowline_agents.results.records import AgentResult, Horizon, LineResult, Metrics
from flowline_baselines.digits import percent


class Measure(NamedTuple):
    """One way to state a policy's loss as a share of something."""

    field: str  # of `Metrics`
    title: str
    distance: str  # how a sentence states it, with {} for the percentage
    unit: float = 1.0  # what the field must be divided by

    def of(self, policy: Metrics | Horizon | None) -> float | None:
        """A policy's loss by this measure; None if it has no such figure."""
        share = getattr(policy, self.field, None)
        return None if share is None else share / self.unit

    def pausing(self, policy: Metrics) -> float | None:
        """The part of a policy's loss, by this measure, that comes from pausing.

        None for an attainable gap.
        """
        share = self.of(policy)
        if share is None or policy.pausing_gap is None or self.field == "attainable_gap":
            return None
        return policy.pausing_gap and share * policy.pausing_gap / policy.gap

    def cell(self, policy: Metrics | Horizon | None) -> Cell:
        """A table cell with a policy's loss as a percentage, marked if it is an estimate."""
        return Cell(
            percent(self.of(policy)), self.of(policy), isinstance(policy, Metrics) and policy.is_estimate
        )

    def range_cell(self, agent: AgentResult) -> str:
        """A table cell with the losses of an agent's best and worst seeds; blank for one seed."""
        if agent.seeds < 2:
            return ""
        ends = [end / self.unit for end in getattr(agent, f"{self.field}_range") or ()]
        return Span(percent_range(ends), ends) if ends else "–"


GAP = Measure("gap", "gap", "{} from the optimum")
COST_GAP = Measure("cost_gap", "cost gap", "short of the optimum by {} of the holding cost")
ATTAINABLE_GAP = Measure("attainable_gap", "attainable gap", "{} from the best policy that sees what it sees")


def percent_range(ends: Sequence[float]) -> str:
    """The two ends of a range as percentages, such as "0.1–0.4%"."""
    low, high = map(percent, ends)
    return f"{low[:-1]}{' to ' if low.startswith('-') else '–'}{high}"


def plain_gap(line: LineResult) -> Measure:
    """The measure of the plain gap.

    Where the optimal value is 0, it is relative to the cost of holding a job.
    """
    if line.optimum.value:
        return GAP
    distance = "short of the optimum by {} of the cost of holding one job"
    return Measure("gap", "one-job gap", distance, line.scales["full"].unit)


def line_measure(line: LineResult) -> Measure:
    """The one gap that a line is judged by, in every table, sentence and plot of a report.

    It is the attainable gap only if that means the same for all the line's agents.
    """
    if plain_gap(line) is not GAP:
        return plain_gap(line)
    if _hidden_optimum(line) and all(agent.attainable_gap is not None for agent in line.agents):
        return ATTAINABLE_GAP
    is_a_plant = line.name in LADDER["plant-scale"].lines
    return COST_GAP if is_a_plant and line.optimum.cost_gap is not None else GAP


def in_line_measure(line: LineResult, gap: float) -> float:
    """Convert a plain gap, as curves and intervals hold it, to the line's measure."""
    measure = line_measure(line)
    if measure is ATTAINABLE_GAP and (best := _hidden_optimum(line)):
        return max(gap - best.gap, 0) * abs(line.optimum.value / (best.value or 1))
    worst = max(line.baselines, key=lambda rule: rule.gap)  # the other measures are multiples of the gap
    return gap * (measure.of(worst) or 0) / worst.gap if worst.gap else gap


def horizon_measure(line: LineResult) -> Measure:
    """The measure for a perfect learner's gap: the line's own, unless that is the attainable gap."""
    measure = line_measure(line)
    return GAP if measure is ATTAINABLE_GAP else measure


def _hidden_optimum(line: LineResult) -> Metrics | None:
    """The best policy with memory, if that is known and all agents have the same hidden information."""
    return next((each.optimum for each in line.hidden if line.modes == [each.information]), None)
