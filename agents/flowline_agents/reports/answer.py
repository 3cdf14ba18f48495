"""The order of a report in text: first the answer, and then the details for those who ask."""

from typing import Any

from flowline_agents.reports import text_tables
from flowline_agents.reports.horizons import horizon_sentence, horizon_warning
from flowline_agents.reports.remarks import remarks, step_remarks
from flowline_agents.reports.statistics import LEAST_SEEDS
from flowline_agents.reports.tables import Block
from flowline_agents.reports.targets import target_of, targets_table
from flowline_agents.reports.thresholds import levels_blocks
from flowline_agents.reports.verdicts import leading_sentences

Row = dict[str, Any]

TARGETS_CAPTION = (
    "Whether each agent meets the target, and its inventory beside the least that does (medians)."
)
LINES_CAPTION = "How far each agent is from the optimum, as the median over its seeds. Less is better."


def answer_blocks(lines: list[Row], overall: list[Row]) -> list[Block]:
    """On one line, the learned levels beside the optimal ones. On several, each agent's gap on each.

    Where there is a target, whether it is met comes before all else.
    """
    sentences = leading_sentences(lines, overall).values()
    if len(lines) == 1:
        (line,) = lines
        if target_of(line):
            return [
                *sentences,
                "",
                text_tables.gap_table(line),
                "",
                *levels_blocks(line),
                *line_sentences(line),
            ]
        return [*levels_blocks(line), "", text_tables.gap_table(line), "", *sentences, *line_sentences(line)]
    blocks: list[Block] = [LINES_CAPTION, text_tables.lines_table(lines, overall), ""]
    if (targets := targets_table(lines)).rows:
        blocks[:0] = [TARGETS_CAPTION, targets, ""]
    if overall:
        blocks += [text_tables.overall_table(overall), score_caption(overall), ""]
    return [*blocks, *sentences, *sentences_over_lines(lines, overall)]


def line_sentences(line: Row) -> list[str]:
    """What follows the verdicts on one line: where each agent loses most, and what its discount costs."""
    costliest = [
        f"{agent['title']} loses most at {agent['policy']['costliest_decision']}."
        for agent in line["agents"]
        if agent["policy"] and agent["policy"]["costliest_decision"]
    ]
    horizons = (horizon_sentence(line, agent) for agent in line["agents"])
    return [*costliest, *filter(None, horizons), *step_remarks(line)]


def sentences_over_lines(lines: list[Row], overall: list[Row]) -> list[str]:
    """What follows the verdicts on several lines: where a discount alone loses to the simple rule."""
    return list(filter(None, (horizon_warning(lines, agent["name"]) for agent in overall)))


def score_caption(overall: list[Row]) -> str:
    """What a score over several lines is, and what it leaves out."""
    text = (
        "A score is 0 at the simple rule and 1 at the optimum. These are interquartile means, which leave "
        "out the worst quarter of the runs, however bad."
    )
    if not all(agent["score_interval"] for agent in overall):
        text += f" An interval needs the same {LEAST_SEEDS} or more seeds on every line."
    return text


def detail_blocks(lines: list[Row], overall: list[Row]) -> list[Block]:
    """The published agents, the other rules, the record of training and the remarks, line by line."""
    blocks: list[Block] = []
    if len(lines) > 1 and (published := text_tables.published_overall(overall)):
        blocks += [
            "",
            "Published agents, on those of the lines that they have run",
            text_tables.overall_table(published),
        ]
    for line in lines:
        if len(lines) > 1:
            blocks += ["", *answer_blocks([line], [])]
        blocks += ["", f"All policies on {line['name']}", text_tables.main_table(line), ""]
        if line["agents"]:
            blocks += [text_tables.learning_table(line), ""]
        blocks += [f"Note: {remark}" for remark in remarks(line) if remark not in step_remarks(line)]
    return blocks
