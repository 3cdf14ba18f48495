"""The tables over all lines of a comparison."""

from collections.abc import Iterable, Sequence

from flowline_agents.reporting.cells import Cell, Span, from_columns
from flowline_agents.reporting.measures import shared_measure
from flowline_agents.reporting.tables import count_cell, score_cell, simple_rules, steps_cell
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, Improvement, Interval, LineResult, OverallResult
from flowline_agents.results.statistics import LEAST_SEEDS
from flowline_baselines.digits import score_interval_text
from flowline_baselines.text_table import TextTable

IMPROVEMENT_CAPTION = (
    "The probability that a run of the agent scores above a run of its rival. An agent is called better only "
    "if the interval leaves out one half. "
    f"An interval needs the same {LEAST_SEEDS} or more seeds on every line."
)
MOST_LINES_ACROSS = 5  # in the main table; more have a table of their own


def lines_table(comparison: ComparisonResult, published: Sequence[OverallResult] = ()) -> TextTable:
    """A row for each line, with the simple rule's gap and each agent's median."""
    agents, lines = [*comparison.overall, *published], comparison.lines
    gaps = [_gaps_on(line, agents) for line in lines]
    rows = [[line.name, title, rule, *cells] for line, (title, rule, cells) in zip(lines, gaps, strict=True)]
    return TextTable(["line", "measure", "simple rule", *(agent.title for agent in agents)], rows)


def overall_table(agents: Sequence[OverallResult]) -> TextTable:
    """Each agent's score over all its lines and seeds."""
    return from_columns({"agent": [agent.title for agent in agents], **_overall_columns(agents)})


def paper_table(comparison: ComparisonResult) -> TextTable:
    """Every agent, published ones too, and the simple rule: the gap on each of a few lines, and the score."""
    agents = [*comparison.overall, *comparison.published_overall]
    columns = {"agent": [*(agent.title for agent in agents), "simple rule"]}
    for line in comparison.lines if len(comparison.lines) <= MOST_LINES_ACROSS else ():
        title, rule, cells = _gaps_on(line, agents)
        columns[f"{line.name} {title}"] = [*cells, rule]
    table = from_columns(columns | {name: [*cells, ""] for name, cells in _overall_columns(agents).items()})
    return table._replace(legend=["A gap is the median over seeds.", score_caption(agents), *table.legend])


def improvement_table(improvements: Sequence[Improvement]) -> TextTable:
    """A row for each pair of agents."""
    rows = [
        [
            each.agent,
            each.rival,
            count_cell(len(each.lines)),
            Cell(f"{each.probability:.2f}", each.probability),
            _interval_cell(each.interval),
            each.winner or "cannot be told",
        ]
        for each in improvements
    ]
    return TextTable(
        ["agent", "rival", "lines", "probability", "95% interval", "better"], rows, [IMPROVEMENT_CAPTION]
    )


def score_caption(agents: Iterable[OverallResult]) -> str:
    """What a score over several lines is, and what it leaves out."""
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


def _gaps_on(line: LineResult, agents: Sequence[OverallResult]) -> tuple[str, str, list[str]]:
    """The title of the line's measure, and by that measure the simple rule's gap and each agent's."""
    rules = simple_rules(line)
    measure = shared_measure(line, [*line.agents, *rules])
    of_rule = measure.cell(rules[0]) if len(rules) == 1 else " / ".join(map(measure.cell, rules))
    return measure.title, of_rule, [measure.cell(_on_line(line, agent)) for agent in agents]


def _on_line(line: LineResult, agent: OverallResult) -> AgentResult | None:
    if not agent.is_published:
        return line.agent(agent.name)
    same = (each for each in line.published_curve if (each.name, each.steps) == (agent.name, agent.steps))
    return next((each for each in same if each.information in line.modes), None)


def _overall_columns(agents: Sequence[OverallResult]) -> dict[str, list[str]]:
    has_simulator = any(agent.track != "plain" for agent in agents)
    return {
        "score": list(map(score_cell, agents)),
        "95% interval": [_interval_cell(agent.score_interval) for agent in agents],
        "lines ahead": [f"{agent.lines_ahead} of {agent.lines_tried}" for agent in agents],
        "runs": [count_cell(agent.seeds) for agent in agents],
        "failed": [count_cell(agent.failed) for agent in agents],
        "steps": list(map(steps_cell, agents)),
        "track": [agent.track * has_simulator for agent in agents],
    }


def _interval_cell(ends: Interval | None) -> str:
    return Span(score_interval_text(ends), ends) if ends else "–"
