"""Every table and figure of a report, by the stem of its file's name. The page and the export share them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from flowline_agents.reports import pictures, text_tables
from flowline_agents.reports.frontier_picture import plot_against_frontier
from flowline_agents.reports.ladder import ladder_panels, plot_ladder
from flowline_agents.reports.profile import comparison_profiles, plot_profiles
from flowline_agents.reports.results import Results
from flowline_agents.reports.tables import Table
from flowline_agents.reports.targets import target_of, targets_table
from flowline_agents.reports.threshold_picture import plot_thresholds
from flowline_agents.reports.thresholds import levels_table
from flowline_agents.reports.verdict_picture import plot_gaps, plot_scores
from flowline_agents.runs.storage import file_name


def stem(line: dict[str, Any], kind: str) -> str:
    """The name of one of a line's tables or figures."""
    return f"{file_name(line['name'])}-{kind}"


def tables_of(results: Results) -> dict[str, Table]:
    """The tables over all lines, and then those of each."""
    tables = {}
    if len(results.lines) > 1 and results.overall:
        published = text_tables.published_overall(results.overall)
        tables["scores"] = text_tables.overall_table([*results.overall, *published])
        if (targets := targets_table(results.lines)).rows:
            tables["targets"] = targets
        tables["lines"] = text_tables.lines_table(results.lines, results.overall)
    for line in results.lines:
        tables[stem(line, "levels")] = levels_table(line, most=None)
        tables[stem(line, "policies")] = text_tables.main_table(line)
        if line["agents"]:
            tables[stem(line, "learning")] = text_tables.learning_table(line)
        tables[stem(line, "runs")] = text_tables.runs_table(line)
    return tables


def figures_of(results: Results) -> dict[str, Callable[[], Figure]]:
    """A function that draws each figure: those over all lines, and then those of each."""
    figures: dict[str, Callable[[], Figure]] = {}
    if len(results.lines) > 1 and results.overall:
        figures["scores"] = partial(plot_scores, results.overall, len(results.lines))
        figures["profile"] = partial(plot_profiles, comparison_profiles(results.lines, results.overall))
    if len(panels := ladder_panels(results.lines)) > 2:
        figures["ladder"] = partial(plot_ladder, panels)
    for line in results.lines:
        if target_of(line):
            figures[stem(line, "frontier")] = partial(
                plot_against_frontier, line, [agent["name"] for agent in results.overall]
            )
        figures[stem(line, "regions")] = partial(plot_thresholds, results, line)
        figures[stem(line, "curves")] = partial(pictures.plot_curves, results, line)
        if line["agents"] and len(results.lines) == 1:
            figures[stem(line, "gaps")] = partial(plot_gaps, line)
        if line["agents"]:
            figures[stem(line, "losses")] = partial(pictures.plot_worst_seeds, results, line)
        if pictures.has_down_levels(line):
            figures[stem(line, "down-levels")] = partial(pictures.plot_hidden_optimum, line)
    return figures
