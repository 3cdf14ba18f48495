"""The pictures of a comparison on one line."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flowline_agents.reports.figures import title_of
from flowline_agents.reports.measures import plain_gap
from flowline_agents.reports.published import RIVALS
from flowline_agents.reports.reference_scores import rule_row
from flowline_agents.reports.results import Results
from flowline_agents.reports.styles import OUR_STYLES, agent_colour
from flowline_agents.reports.wording import short_count
from flowline_baselines import ConvergenceError, Score
from flowline_baselines.diagnosis.pictures import plot_losses
from flowline_baselines.pictures import (
    add_legend,
    as_label,
    new_figure,
    plot_down_levels,
)
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solving import solve_hidden
from flowline_gym import load_line


def has_down_levels(line: dict[str, Any]) -> bool:
    """Whether the optimum that sees only up or down is known, and is not the one that sees everything."""
    return any(
        each["information"] == "status" and each["optimum"] and each["optimum"]["gap"] > 0
        for each in line["hidden"]
    )


def plot_hidden_optimum(line: dict[str, Any]) -> Figure:
    """The optimal level against the time for which the machine has been down."""
    return plot_down_levels(solve_hidden(optimum(load_line(line["line"])), "status"))


def plot_worst_seeds(results: Results, line: dict[str, Any]) -> Figure:
    """Where each agent's worst seed loses."""
    scores: dict[str, Score | str] = {}
    for agent in line["agents"]:
        runs = [run for run in results.runs if (run.line_name, run.agent) == (line["name"], agent["name"])]
        worst = max(runs, key=lambda run: run.score["gap"])
        gap = plain_gap(line)
        name = f"{agent['title']}, seed {worst.seed}: {gap.title} {gap.cell(worst.score)}"
        if not worst.has_table:
            scores[name] = "It has memory, and was stored without a table of its visits."
            continue
        try:
            scores[name] = score = worst.table_score()
            score.visits  # noqa: B018 (it may be refused)
        except ConvergenceError as refusal:
            scores[name] = str(refusal)
    return plot_losses(scores)


def plot_curves(results: Results, line: dict[str, Any]) -> Figure:
    """The gap against steps: each agent's median run in bold, and its other seeds faint.

    Behind them are the median curves of our published PPO and DQN, and the final medians of all our agents.
    Where all agents have the same hidden information and its optimum is known, this is the attainable gap.
    """
    figure, (axes,) = new_figure(1, 6.4, 5)
    modes = {agent["information"] for agent in line["agents"]}
    hidden = next(
        (each for each in line["hidden"] if each["optimum"] and modes == {each["information"]}), None
    )
    optimal, best = line["baselines"][0], hidden["optimum"] if hidden else line["baselines"][0]
    rescale = abs(optimal["value"] / best["value"]) if best["value"] else 1 / plain_gap(line).unit

    def shown(gaps: Any) -> Any:
        return np.maximum(np.asarray(gaps) - best["gap"], 0) * rescale

    legend = {}
    names = [agent["name"] for agent in results.overall]
    for agent in line["agents"]:
        number = names.index(agent["name"])
        style: dict[str, Any] = {
            "color": agent_colour(number),
            "linestyle": ("-", "-.", ":")[number // 8 % 3],
        }
        typical = results.typical_run(line["name"], agent["name"])
        for run in results.runs:
            if (run.line_name, run.agent) == (line["name"], agent["name"]) and run is not typical:
                steps, _, gaps = run.curve().T
                axes.plot(steps, shown(gaps), **style, alpha=0.2, linewidth=0.8)
        steps, _, gaps = typical.curve().T
        kind = " (simulator)" * (agent["track"] == "simulator") + " (estimated)" * (
            agent["method"] != "exact"
        )
        (legend[as_label(agent["title"]) + kind],) = axes.plot(
            steps, shown(gaps), **style, marker=".", linewidth=1.8, clip_on=False
        )
    for row in line["published"]:
        style = {**OUR_STYLES[row["name"]], "color": "#999999", "linewidth": 1, "zorder": 1, "markersize": 5}
        with_curve = row["name"] in RIVALS and row.get("curve")
        steps, gaps = np.array(row["curve"] if with_curve else [(row["steps"], row["gap"])]).T
        label = f"published {title_of(row['name'], row['information'])}, {short_count(row['steps'])}"
        (legend[label],) = axes.plot(
            steps, shown(gaps), **style, linestyle="-" if with_curve else "", clip_on=False
        )
    rule = shown(rule_row(line, hidden["information"] if hidden else "full")["gap"])
    legend["the simple rule"] = axes.axhline(rule, color="#555555", linestyle="--")
    linear_below = 10 ** min(np.floor(np.log10(rule or 1.0)) - 1, -4)  # so that 0 can be shown
    axes.set_yscale("symlog", linthresh=linear_below, linscale=0.5)
    axes.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:g}%")
    axes.set(xlabel="env steps", ylabel="attainable gap" if hidden else plain_gap(line).title, ylim=(0, None))
    budgets = [row.get("steps_taken") or row["steps"] for row in (*line["agents"], *line["published"])] or [1]
    if max(budgets) > 3 * min(budgets):
        axes.set_xscale("log")
    axes.xaxis.set_major_formatter(lambda steps, _: short_count(steps))
    add_legend(figure, list(legend.values()), legend, loc="outside lower center", ncols=2, fontsize=9)
    return figure
