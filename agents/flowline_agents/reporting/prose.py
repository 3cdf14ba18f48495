"""A verdict for each agent: how far it is from the optimum, and whether it beats the simple rule."""

from flowline_agents.reporting.measures import Measure, shared_measure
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
    elif levels := _levels_found(line, agent):
        opening += f" {levels}{_which_seed(agent, measure)}"
    return f"{opening} is {distance}, and {claim}{_track(agent)}."


def _levels_found(line: LineResult, agent: AgentResult) -> str | None:
    """How near the median run's levels are, where it and the optimum have one for each condition."""
    optimal, policy = line.optimal_policy, agent.policy
    if not policy or optimal.on_a_route or agent.information != "full" or agent.is_estimate:
        return None
    found, total, off = (
        policy.levels_found,
        optimal.conditions_with_a_level,
        agent.run(policy.seed).levels_off,
    )
    if found == total:
        return "found every optimal level" + ", but pauses some jobs" * policy.pauses
    text = f"found {found} of the {counted(total, 'optimal level')}"
    within = (
        f", with {'all' if total > 1 else 'its own'} within {counted(off or 0, optimal.unit.split()[0][:-1])}"
    )
    return text + within * bool(off)


def _which_seed(agent: AgentResult, measure: Measure) -> str:
    """The words between one run's levels and the median gap, which for an even count is no run's own."""
    if not agent.policy or agent.seeds == 1:
        return ". It"
    seed = agent.policy.seed
    if agent.seeds % 2:
        return f" (seed {seed}). It"
    return f" (seed {seed}, with a {measure.title} of {measure.cell(agent.run(seed))}). The median over seeds"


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
