"""Release levels as text: their marks, their tables and their caption."""

from collections.abc import Iterable

from flowline_agents.reporting.cells import TextTable
from flowline_agents.reporting.wording import counted
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import ConditionLevel, LineResult

# By field of `ConditionLevel`, its mark and what that means. Only the states that a policy reaches count.
_MARKS = {
    "releases_above": ("*", "also releases above this level, so the level is not the whole policy"),
    "idles_below": ("~", "sometimes idles below this level"),
    "pauses": ("†", "pauses some jobs that it has started"),
    "estimated": ("≈", "has memory, so its level changes with time; this is an estimate of its usual one"),
}


def level_text(level: ConditionLevel) -> str:
    """A level, with a mark for each way in which it is not the whole policy."""
    if level.level is None:
        return "–"
    marks = {name: mark * getattr(level, name) for name, (mark, _) in _MARKS.items()}
    return f"{marks.pop('estimated')}{level.level}{''.join(marks.values())}"


def legend_of(columns: Iterable[list[ConditionLevel]]) -> list[str]:
    """The meaning of each mark that some of these levels have."""
    levels = [level for column in columns for level in column]
    used = [meaning for name, meaning in _MARKS.items() if any(getattr(level, name) for level in levels)]
    unreached = any(level.level is None for level in levels)
    return [f"{mark} {text}." for mark, text in used] + [
        "– never has the choice in this condition."
    ] * unreached


def levels_by_policy(line: LineResult, most: int | None = None) -> dict[str, list[ConditionLevel]]:
    """By title, the levels of the optimum and of each agent's median run, in up to `most` conditions."""
    found = {"optimal": line.optimal_policy.levels}
    for agent in line.agents:
        if agent.policy:
            is_ambiguous = agent.seeds > 1 or agent.title in found
            found[agent.title + f", seed {agent.policy.seed}" * is_ambiguous] = agent.policy.levels
    return {title: _in_order(levels[:most]) for title, levels in found.items()}


def _in_order(levels: list[ConditionLevel]) -> list[ConditionLevel]:
    return sorted(levels, key=lambda level: level.condition)


def levels_table(line: LineResult, most: int | None = None) -> TextTable:
    """A row for each of up to `most` conditions, and a column for each policy."""
    columns = levels_by_policy(line, most)
    names = [line.conditions[level.condition] for level in columns["optimal"]]
    rows = [[name, *map(level_text, levels)] for name, *levels in zip(names, *columns.values(), strict=True)]
    return TextTable(["condition", *columns], rows, legend_of(columns.values()))


def levels_of_all_lines(comparison: ComparisonResult) -> TextTable:
    """`levels_table` for every line, one below another. Under each, a row names the median runs' seeds."""
    rows, shown = [], []
    for line in comparison.lines:
        agents = [line.agent(each.name) for each in comparison.overall]
        policies = [agent.policy if agent else None for agent in agents]
        columns = [
            _in_order(line.optimal_policy.levels),
            *(_in_order(each.levels) if each else [] for each in policies),
        ]
        for row, optimal in enumerate(columns[0]):
            cells = (level_text(column[row]) if column else "" for column in columns)
            rows.append([line.name, line.conditions[optimal.condition], *cells])
        rows.append([line.name, "(the seed)", "", *(str(each.seed) if each else "" for each in policies)])
        shown += columns
    header = ["line", "condition", "optimal", *(agent.title for agent in comparison.overall)]
    return TextTable(
        header, rows, ["A job starts below the level. Each agent shows its median run.", *legend_of(shown)]
    )


def levels_caption(line: LineResult, shown: int) -> str:
    """What a level is, and which conditions and seeds are shown."""
    text = f"Release levels on {line.name}, in {line.optimal_policy.unit}. A job starts below the level."
    if shown < (total := line.optimal_policy.conditions_with_a_level):
        text += f" These are the {shown} most visited of {counted(total, 'condition')}."
    if any(agent.seeds > 1 for agent in line.agents):
        text += " Each agent shows its median seed."
    return text
