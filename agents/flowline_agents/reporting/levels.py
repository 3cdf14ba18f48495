"""The release levels of a comparison's agents, beside the optimal ones."""

from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, LineResult
from flowline_baselines.scoring.level_comparison import ConditionLevel, LevelComparison, plain_levels
from flowline_baselines.text_table import TextTable


def levels_on(line: LineResult) -> LevelComparison:
    """The levels of every seed of every agent on a line, by the agent's title."""
    optimal = line.optimal_policy
    policies = {agent.title: seeds for agent in line.agents if (seeds := _by_seed(agent))}
    return LevelComparison(
        optimal.unit,
        optimal.on_a_route,
        line.conditions,
        optimal.conditions_with_a_level,
        optimal.levels,
        policies,
    )


def _by_seed(agent: AgentResult) -> list[list[ConditionLevel]]:
    """An agent's levels for each seed. They carry marks only if there is a single seed."""
    if agent.seeds == 1 and agent.policy:
        return [agent.policy.levels]
    return [plain_levels(run.levels, estimated=run.is_estimate) for run in agent.runs if run.levels]


def levels_of_all_lines(comparison: ComparisonResult) -> TextTable:
    """The table of levels of every line, one below another."""
    rows, legend = [], ["A job starts below the level. Each is the median over seeds, with their range."]
    for line in comparison.lines:
        table = levels_on(line).table()
        agents = [line.agent(each.name) for each in comparison.overall]
        for condition, optimal, *learned in table.rows:
            by_title = dict(zip(table.header[2:], learned, strict=True))
            cells = [by_title.get(agent.title, "") if agent else "" for agent in agents]
            rows.append([line.name, condition, optimal, *cells])
        legend += [note for note in table.legend if note not in legend]
    header = ["line", "condition", "optimal", *(agent.title for agent in comparison.overall)]
    return TextTable(header, rows, legend, name_columns=2)
