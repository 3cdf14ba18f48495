"""The kinds of gap, and which of them a line is judged by."""

from collections.abc import Iterable, Sequence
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
        """A policy's share, if it has one."""
        share = getattr(policy, self.field, None)
        return None if share is None else share / self.unit

    def pausing(self, policy: Metrics) -> float | None:
        """The part of that share that is lost by pausing. An attainable gap cannot be split by state."""
        share = self.of(policy)
        if share is None or policy.pausing_gap is None or self.field == "attainable_gap":
            return None
        return policy.pausing_gap and share * policy.pausing_gap / policy.gap

    def cell(self, policy: Metrics | Horizon | None) -> Cell:
        """That share as a percentage, marked if it is an estimate."""
        return Cell(
            percent(self.of(policy)), self.of(policy), isinstance(policy, Metrics) and policy.is_estimate
        )

    def range_cell(self, agent: AgentResult) -> str:
        """From an agent's best seed to its worst; nothing for one seed."""
        if agent.seeds < 2:
            return ""
        ends = [end / self.unit for end in getattr(agent, f"{self.field}_range") or ()]
        return Span(percent_range(ends), ends) if ends else "–"


GAP = Measure("gap", "gap", "{} from the optimum")
COST_GAP = Measure("cost_gap", "cost gap", "short of the optimum by {} of the holding cost")
ATTAINABLE_GAP = Measure("attainable_gap", "attainable gap", "{} from the best policy that sees what it sees")


def percent_range(ends: Sequence[float]) -> str:
    """Two shares as percentages."""
    low, high = map(percent, ends)
    return f"{low[:-1]}{' to ' if low.startswith('-') else '–'}{high}"


def plain_gap(line: LineResult) -> Measure:
    """The gap to the full optimum. Where that optimum is 0, the field holds money, and needs a unit."""
    if line.optimum.value:
        return GAP
    distance = "short of the optimum by {} of the cost of holding one job"
    return Measure("gap", "one-job gap", distance, line.scales["full"].unit)


def lead_measure(line: LineResult) -> Measure:
    """The gap that a line is judged by."""
    if plain_gap(line) is not GAP:
        return plain_gap(line)
    if any(hidden.optimum for hidden in line.hidden):
        return ATTAINABLE_GAP
    return COST_GAP if line.name in LADDER["plant-scale"].lines else GAP


def shared_measure(line: LineResult, policies: Iterable[Metrics]) -> Measure:
    """The line's lead measure, if it means the same for all these policies; otherwise the plain gap."""
    lead, policies = lead_measure(line), list(policies)
    modes = {each.information for each in policies if isinstance(each, AgentResult)}
    unlike = lead is ATTAINABLE_GAP and ("full" in modes or len(modes) > 1)
    return plain_gap(line) if unlike or any(lead.of(each) is None for each in policies) else lead


def horizon_measure(line: LineResult) -> Measure:
    """The gap of a perfect learner. That sees everything, so it has no attainable gap."""
    lead = lead_measure(line)
    return plain_gap(line) if lead is ATTAINABLE_GAP else lead
