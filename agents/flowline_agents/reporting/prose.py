"""A verdict for each agent: how far it is from the optimum, and whether it beats the simple rule."""

from flowline_agents.reporting.measures import shared_measure
from flowline_agents.reporting.targets import target_standing
from flowline_agents.reporting.wording import counted, listed
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, LineResult, OverallResult
from flowline_agents.results.scores import standing
from flowline_baselines.digits import percent, score_interval_text, score_text

_LINES_NAMED = 5


def verdicts(comparison: ComparisonResult) -> list[str]:
    """The sentences that a report leads with."""
    if len(comparison.lines) > 1:
        return list(map(_verdict_over_lines, comparison.overall))
    return [verdict(line, agent) for line in comparison.lines for agent in line.agents]


def agents_without_results(comparison: ComparisonResult) -> list[str]:
    """A sentence for each agent that has no finished run."""
    failed = dict.fromkeys(name for line in comparison.lines for name in line.failed_seeds)
    finished = {agent.name for agent in comparison.overall}
    return [f"{name} has no result, as every run of it failed." for name in failed if name not in finished]


def verdict(line: LineResult, agent: AgentResult) -> str:
    """The verdict on one line."""
    rule = line.simple_rule(agent.information)
    measure = shared_measure(line, [agent, rule])
    distance = measure.distance.format("about " * agent.is_estimate + percent(measure.of(agent)))
    place = standing(agent, rule)
    verb = ("cannot be told from" if agent.is_estimate else "ties with", "beats", "trails")[place]
    claim = f"{verb} the simple rule ({percent(measure.of(rule))})"
    if agent.seeds > 1:
        alike = sum(standing(run, rule) == place for run in agent.runs)
        claim += " on every seed" if alike == agent.seeds else f" on {alike} of {agent.seeds} seeds"
    opening = agent.title
    if line.target:
        opening += f" {target_standing(agent, line.target, -line.optimum.value)}. It"
    return f"{opening} is {distance}, and {claim}{_track(agent)}."


def _verdict_over_lines(agent: OverallResult) -> str:
    """The score over all lines. Each line's gap is by its own measure, so no gap is pooled."""
    ends, behind = agent.score_interval, agent.lines_not_ahead
    interval = f" (95% interval {score_interval_text(ends)})" if ends else ""
    ahead = f"{agent.lines_ahead} of {counted(agent.lines_tried, 'line')}"
    exceptions = f", but not on {listed(behind, _LINES_NAMED)}" if behind and agent.lines_ahead else ""
    failed = f" {counted(agent.failed, 'run')} failed." if agent.failed else ""
    about = "about " * (agent.method != "exact")
    return (
        f"{agent.title} scores {about}{score_text(agent.score)}{interval}{_track(agent)}. "
        f"It beats the simple rule on {ahead}{exceptions}.{failed}"
    )


def _track(agent: AgentResult | OverallResult) -> str:
    return ", using the env as a simulator" if agent.track == "simulator" else ""
