"""A verdict for each agent: how far it is from the optimum, and whether it beats the simple rule."""

from collections.abc import Iterable

from flowline_agents.reporting.measures import line_measure
from flowline_agents.reporting.targets import target_standing
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, LineResult, OverallResult
from flowline_agents.results.scores import standing
from flowline_baselines.digits import percent, score_interval_text, score_text
from flowline_gym.wording import listed

_LINES_NAMED = 5


def verdicts(comparison: ComparisonResult) -> list[str]:
    """The sentences that a report leads with."""
    if len(comparison.lines) > 1:
        return [*map(_verdict_over_lines, comparison.overall), *deciding_lines(comparison.overall)]
    return [verdict(line, agent) for line in comparison.lines for agent in line.agents]


def deciding_lines(agents: Iterable[OverallResult]) -> list[str]:
    """A sentence for each line that alone pulls some agents' scores far down."""
    without: dict[str, list[str]] = {}
    for agent in agents:
        if agent.deciding_line:
            without.setdefault(agent.deciding_line, []).append(
                f"{agent.title} scores {score_text(agent.score_without_it)}"
            )
    return [
        f"One line, {line}, decides the score: without it, {listed(each)}." for line, each in without.items()
    ]


def agents_without_results(comparison: ComparisonResult) -> list[str]:
    """A sentence for each agent that has no finished run."""
    failed = dict.fromkeys(name for line in comparison.lines for name in line.failed_seeds)
    finished = {agent.name for agent in comparison.overall}
    return [f"{name} has no result, as every run of it failed." for name in failed if name not in finished]


def verdict(line: LineResult, agent: AgentResult) -> str:
    """A sentence on how far an agent is from one line's optimum, and whether it beats the simple rule."""
    rule = line.simple_rule(agent.information)
    measure = line_measure(line)
    about = "about " if agent.is_estimate else ""
    distance = measure.distance.format(about + percent(measure.of(agent)))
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
    """Sentences on an agent's score over all lines, and on where it does not beat the simple rule."""
    interval = f" (95% interval {score_interval_text(agent.score_interval)})" if agent.score_interval else ""
    about = "about " if agent.method != "exact" else ""
    score = f"{agent.title} scores {about}{score_text(agent.score)}{interval}{_track(agent)}."
    return " ".join([score, *lines_not_ahead([agent])])


def lines_not_ahead(agents: Iterable[OverallResult]) -> list[str]:
    """A sentence for each agent that fails to beat the simple rule on some line, which a score can hide."""
    return [
        f"{agent.title} does not beat the simple rule on {listed(agent.lines_not_ahead, _LINES_NAMED)}."
        for agent in agents
        if agent.lines_not_ahead
    ]


def _track(agent: AgentResult | OverallResult) -> str:
    return ", using the env as a simulator" if agent.track == "simulator" else ""
