"""The tables over all lines of a comparison."""

from collections.abc import Iterable, Sequence

from flowline_agents.reporting.cells import Cell, Span, from_columns
from flowline_agents.reporting.measures import line_measure
from flowline_agents.reporting.tables import count_cell, score_cell, simple_rules, steps_cell
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, Improvement, Interval, LineResult, OverallResult
from flowline_agents.results.statistics import LEAST_SEEDS
from flowline_baselines.digits import probability_interval_text, score_interval_text
from flowline_baselines.text_table import TextTable

IMPROVEMENT_CAPTION = (
    "The probability that a run of the agent scores above a run of its rival. An agent is called better only "
    "if the interval leaves out one half. "
    f"An interval needs the same {LEAST_SEEDS} or more seeds on every line."
)


def lines_table(comparison: ComparisonResult, published: Sequence[OverallResult] = ()) -> TextTable:
    """A table with a row for each line: the simple rule's gap, and each agent's median gap."""
    agents, rows = [*comparison.overall, *published], []
    for line in comparison.lines:
        measure, rules = line_measure(line), simple_rules(line)
        of_rule = measure.cell(rules[0]) if len(rules) == 1 else " / ".join(map(measure.cell, rules))
        rows.append(
            [line.name, measure.title, of_rule, *(measure.cell(on_line(line, each)) for each in agents)]
        )
    header = ["line", "measure", "simple rule", *(agent.title for agent in agents)]
    return TextTable(header, rows, name_columns=2)


def overall_table(agents: Sequence[OverallResult]) -> TextTable:
    """A table with a row for each agent: its score over all its lines and seeds."""
    return from_columns({"agent": [agent.title for agent in agents], **overall_columns(agents)})


def improvement_table(improvements: Sequence[Improvement]) -> TextTable:
    """A table with a row for each pair of agents: the probability that the first does better."""
    rows = [
        [
            each.agent,
            each.rival,
            count_cell(len(each.lines)),
            Cell(f"{each.probability:.2f}", each.probability),
            Span(probability_interval_text(each.interval), each.interval) if each.interval else "–",
            each.winner or "cannot be told",
        ]
        for each in improvements
    ]
    return TextTable(
        ["agent", "rival", "lines", "probability", "95% interval", "better"], rows, [IMPROVEMENT_CAPTION], 2
    )


def score_caption(agents: Iterable[OverallResult]) -> str:
    """The caption that says what a score over several lines is, and what it leaves out."""
    agents = list(agents)
    text = (
        "A score is 0 at the simple rule and 1 at the optimum. These are interquartile means, which leave "
        "out the worst quarter of the runs, however bad."
    )
    if not all(agent.score_interval for agent in agents):
        text += f" An interval needs the same {LEAST_SEEDS} or more seeds on every line."
    if len({tuple(agent.scores) for agent in agents}) > 1:
        text += " Scores over different lines cannot be compared."
    return text


def on_line(line: LineResult, agent: OverallResult) -> AgentResult | None:
    """An agent's record on one line, if it has one there."""
    if not agent.is_published:
        return line.agent(agent.name)
    same = (each for each in line.published_curve if (each.name, each.steps) == (agent.name, agent.steps))
    return next((each for each in same if each.information in line.modes), None)


def overall_columns(agents: Sequence[OverallResult]) -> dict[str, list[str]]:
    """The columns of each agent's score over its lines, and of how it was trained."""
    has_simulator = any(agent.track != "plain" for agent in agents)
    return {
        "score": list(map(score_cell, agents)),
        "95% interval": [_interval_cell(agent.score_interval) for agent in agents],
        "lines ahead": [f"{agent.lines_ahead} of {agent.lines_tried}" for agent in agents],
        "runs": [count_cell(agent.seeds) for agent in agents],
        "failed": [count_cell(agent.failed) for agent in agents],
        "steps": list(map(steps_cell, agents)),
        "track": [agent.track if has_simulator else "" for agent in agents],
    }


def _interval_cell(ends: Interval | None) -> str:
    return Span(score_interval_text(ends), ends) if ends else "–"
