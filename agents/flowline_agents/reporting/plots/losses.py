"""Plots that explain a loss: where an agent's worst seed loses, and what an optimum with memory does."""

from matplotlib.figure import Figure

from flowline_agents.reporting.measures import line_measure
from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import LineResult
from flowline_baselines import ConvergenceError, Score
from flowline_baselines.diagnosis.pictures import plot_losses
from flowline_baselines.pictures import plot_down_levels
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solving import solve_hidden


def has_down_levels(line: LineResult) -> bool:
    """Whether the optimum that sees only up or down is known, and is not the one that sees everything."""
    return any(each.information == "status" and each.optimum and each.optimum.gap > 0 for each in line.hidden)


def plot_hidden_optimum(line: LineResult) -> Figure:
    """The optimal level against the time for which the machine has been down."""
    return plot_down_levels(solve_hidden(optimum(line.line), "status"))


def plot_worst_seeds(comparison: ComparisonResult, line: LineResult) -> Figure:
    """Plot the states in which each agent's worst seed loses."""
    scores: dict[str, Score | str] = {}
    gap = line_measure(line)
    for agent in line.agents:
        worst = max(comparison.runs_of(line.name, agent.name), key=lambda run: run.score["gap"])
        name = f"{agent.title}, seed {worst.seed}: {gap.title} {gap.cell(agent.run(worst.seed))}"
        if not worst.has_table:
            scores[name] = "It has memory, and was stored without a table of its visits."
            continue
        try:
            scores[name] = score = worst.recorded_score()
            score.visits  # noqa: B018 (it may be refused)
        except ConvergenceError as refusal:
            scores[name] = str(refusal)
    return plot_losses(scores)
