"""Every table and plot of a report, by the stem of its file's name. The page and the export share them."""

from functools import partial

from flowline_agents.reporting import overall_tables, tables
from flowline_agents.reporting.levels import levels_on
from flowline_agents.reporting.plots import curves, losses
from flowline_agents.reporting.plots.frontier import plot_against_frontier
from flowline_agents.reporting.plots.ladder import ladder_panels, plot_ladder
from flowline_agents.reporting.plots.profile import plot_profiles
from flowline_agents.reporting.plots.sensitivity import plot_sensitivity
from flowline_agents.reporting.plots.standings import plot_gaps, plot_scores
from flowline_agents.reporting.plots.thresholds import plot_learned_levels, plot_route_releases
from flowline_agents.reporting.render.images import Plot
from flowline_agents.reporting.targets import targets_table
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import LineResult
from flowline_agents.results.settings import studies
from flowline_agents.runs.storage import file_name
from flowline_baselines.text_table import TextTable


def stem(line: LineResult, kind: str) -> str:
    """The name, without its ending, of the file for one of a line's tables or plots."""
    return f"{file_name(line.name)}-{kind}"


def tables_of(comparison: ComparisonResult) -> dict[str, TextTable]:
    """Every table of a report that has any rows, by name. Those over all lines come first."""
    found = {"improvement": overall_tables.improvement_table(comparison.improvements)}
    if len(comparison.lines) > 1 and comparison.overall:
        found["scores"] = overall_tables.overall_table([*comparison.overall, *comparison.published_overall])
        found["targets"] = targets_table(comparison.lines)
        found["lines"] = overall_tables.lines_table(comparison, comparison.rivals_overall)
    for line in comparison.lines:
        found[stem(line, "levels")] = levels_on(line).table()
        found[stem(line, "policies")] = tables.main_table(line)
        found[stem(line, "learning")] = tables.learning_table(line)
        found[stem(line, "runs")] = tables.runs_table(line)
    return {name: table for name, table in found.items() if table.rows}


def plots_of(comparison: ComparisonResult) -> dict[str, Plot]:
    """A function that draws each plot of a report, by name. Those over all lines come first."""
    plots: dict[str, Plot] = {}
    if len(comparison.lines) > 1 and comparison.overall:
        plots["scores"] = partial(plot_scores, comparison)
        plots["profile"] = partial(plot_profiles, comparison)
    if len(ladder_panels(comparison.lines)) > 2:
        plots["ladder"] = partial(plot_ladder, comparison)
    for setting in (setting for line in comparison.lines for setting in studies(line.agents)):
        plots[f"{file_name(setting)}-sensitivity"] = partial(plot_sensitivity, comparison, setting)
    for line in comparison.lines:
        of_line: dict[str, Plot] = {
            "regions": partial(plot_learned_levels, comparison, line),
            "curves": partial(curves.plot_gap_curves, comparison, [line]),
        }
        if line.optimal_policy.on_a_route:
            of_line["releases"] = partial(plot_route_releases, comparison, line)
        if line.target:
            of_line["frontier"] = partial(plot_against_frontier, comparison, line)
        if curves.has_curve_of(line, "throughput"):
            of_line["flows"] = partial(curves.plot_target_curves, comparison, line)
        if curves.has_curve_of(line, "levels"):
            of_line["levels-over-time"] = partial(curves.plot_level_curves, comparison, line)
        if line.agents and len(comparison.lines) == 1:
            of_line["gaps"] = partial(plot_gaps, comparison, line)
        if line.agents:
            of_line["losses"] = partial(losses.plot_worst_seeds, comparison, line)
        if losses.has_down_levels(line):
            of_line["down-levels"] = partial(losses.plot_hidden_optimum, line)
        plots |= {stem(line, kind): plot for kind, plot in of_line.items()}
    return plots
