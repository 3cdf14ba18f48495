"""The pictures of where each agent releases, beside the optimum."""

from matplotlib.figure import Figure

from flowline_agents.reporting.levels import levels_on
from flowline_agents.reporting.measures import line_measure
from flowline_agents.reporting.plots.styles import style_of
from flowline_agents.reporting.tables import simple_rules
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import LineResult
from flowline_baselines.pictures import plot_visited_releases
from flowline_baselines.pictures.thresholds import GapBar, Gaps, draw_thresholds
from flowline_baselines.solvers.methods import optimum


def plot_learned_levels(comparison: ComparisonResult, line: LineResult) -> Figure:
    """The picture of `plot_thresholds`, from a comparison's records, with gaps by the line's measure."""
    rules = simple_rules(line)
    measure = line_measure(line)
    bars = {
        agent.title: GapBar(measure.of(agent) or 0.0, measure.pausing(agent) or 0.0, agent.is_estimate)
        for agent in line.agents
    }
    gaps = Gaps(measure.title, bars, measure.of(rules[0]) or 0.0)
    colours = {agent.title: style_of(comparison, agent).color for agent in line.agents}
    return draw_thresholds(levels_on(line), gaps, colours, line.name)


def plot_route_releases(comparison: ComparisonResult, line: LineResult) -> Figure:
    """On a route, where levels say little: how often each agent's median run releases at each load."""
    runs = {agent.title: comparison.typical_run(line.name, agent.name) for agent in line.agents}
    tables = {f"{title}, seed {run.seed}": run.stored_table() for title, run in runs.items() if run.has_table}
    return plot_visited_releases(optimum(line.line), tables)
