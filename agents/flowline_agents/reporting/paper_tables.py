"""A paper's main table: the user's agents, the published PPO and DQN of the same reward, and the rules."""

from flowline_agents.reporting.cells import from_columns
from flowline_agents.reporting.measures import ATTAINABLE_GAP, line_measure
from flowline_agents.reporting.overall_tables import lines_table, on_line, overall_columns, score_caption
from flowline_agents.reporting.prose import deciding_lines
from flowline_agents.reporting.tables import main_table
from flowline_agents.results.baselines import rule_title
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import LineResult, OverallResult, RuleResult
from flowline_baselines.text_table import TextTable

_MOST_LINES = 5  # in the main table; more have a table of their own
_SIMPLE, _UP_OR_DOWN = "simple rule", "simple rule (status)"
_MEDIANS = "A gap is the median over seeds, with their range."
_RULES = "The simple rule has the best single level. With (status), it has one for each count of machines up."


def main_tables(comparison: ComparisonResult) -> dict[str, tuple[TextTable, TextTable]]:
    """The main tables by name. Each comes twice: as it goes into a CSV file, and as it stands on a page."""
    lines, agents = comparison.lines, [*comparison.overall, *comparison.rivals_overall]
    if len(lines) == 1:
        return {"main-table": _on_one_line(comparison, lines[0])}
    scores = overall_columns(agents)
    about_scores = [score_caption(agents), *deciding_lines(agents)]
    if len(lines) <= _MOST_LINES:
        return {"main-table": _over_lines(agents, lines, scores, [_MEDIANS, _RULES, *about_scores])}
    only_scores = from_columns({"agent": [agent.title for agent in agents], **scores})
    only_scores = only_scores._replace(legend=[*about_scores, *only_scores.legend])
    by_line = _over_lines(agents, lines, {}, [_MEDIANS, _RULES])[1]
    return {
        "main-table": (only_scores, only_scores),
        "lines": (lines_table(comparison, comparison.rivals_overall), by_line),
    }


def _on_one_line(comparison: ComparisonResult, line: LineResult) -> tuple[TextTable, TextTable]:
    """The main table of one line, for CSV and for a page.

    The page has only the columns that readers compare.
    """
    titles = [rule_title(rule.name, line.scales) for rule in _rules_on(line).values()]
    whole, measure = main_table(line, comparison.rivals_on(line), titles), line_measure(line)
    whole = whole._replace(legend=[f"The line is {line.name}.", _MEDIANS, _RULES, *whole.legend])
    wanted = ("policy", "target met", "throughput", "inventory", measure.title, "range", "score", "seeds")
    columns = {name: cells for name, *cells in zip(whole.header, *whole.rows, strict=True)}
    if set(columns.get("track", ())) <= {"plain", ""}:
        columns.pop("track", None)
    shown = {name: cells for name, cells in columns.items() if name in (*wanted, "failed", "steps", "track")}
    return whole, from_columns(shown)._replace(legend=whole.legend)


def _over_lines(
    agents: list[OverallResult], lines: list[LineResult], scores: dict[str, list[str]], legend: list[str]
) -> tuple[TextTable, TextTable]:
    """The table of several lines. For CSV it has a row for each agent, and for a page a column."""
    rules = [name for name in (_SIMPLE, _UP_OR_DOWN) if any(name in _rules_on(line) for line in lines)]
    names, no_figure = [*(agent.title for agent in agents), *rules], [""] * len(rules)
    columns, turned = {"agent": names}, []
    for line in lines:
        measure, records = line_measure(line), [on_line(line, agent) for agent in agents]
        medians: list[str] = list(map(measure.cell, [*records, *map(_rules_on(line).get, rules)]))
        ranges = [measure.range_cell(record) if record else "" for record in records] + no_figure
        columns |= {f"{line.name} {measure.title}": medians, f"{line.name} range": ranges}
        cells = (
            f"{median}\n({ends})" if ends else median for median, ends in zip(medians, ranges, strict=True)
        )
        turned.append([f"{line.name}\n({measure.title})", *cells])
    scores = {name: [*cells, *no_figure] for name, cells in scores.items() if set(cells) - {"", "–"}}
    turned += [[name, *cells] for name, cells in scores.items()]
    table = from_columns(columns | scores)
    legend = [*legend, *table.legend]
    return table._replace(legend=legend), TextTable(["", *names], turned, legend)


def _rules_on(line: LineResult) -> dict[str, RuleResult]:
    """The simple rule and the up-or-down rule, where the line has them by its measure."""
    if line_measure(line) is ATTAINABLE_GAP:  # only the rule that sees what the agents see has such a gap
        (mode,) = line.modes
        return {_UP_OR_DOWN if mode == "status" else _SIMPLE: line.simple_rule(mode)}
    by_title = {rule_title(rule.name, line.scales): rule for rule in line.baselines}
    up_or_down = {_UP_OR_DOWN: by_title[_UP_OR_DOWN]} if _UP_OR_DOWN in by_title else {}
    return {_SIMPLE: line.simple_rule(), **up_or_down}
