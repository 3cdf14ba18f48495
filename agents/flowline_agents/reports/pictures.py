"""The pictures of a comparison on one line."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flowline_agents.reports.ladder import OUR_STYLES
from flowline_agents.reports.reference_scores import rule_row
from flowline_agents.reports.results import Results
from flowline_agents.reports.text_tables import title
from flowline_baselines import ConvergenceError, Score
from flowline_baselines.diagnosis.pictures import plot_losses
from flowline_baselines.digits import percent
from flowline_baselines.pictures import (
    COLOURS,
    add_legend,
    as_label,
    new_figure,
    plot_down_levels,
    plot_release_regions,
)
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solving import solve_hidden
from flowline_gym import load_line


def plot_regions(results: Results, line: dict[str, Any]) -> Figure:
    """Where the median run of each agent without memory releases, against the optimum."""
    solution = optimum(load_line(line["line"]))
    runs = [results.typical_run(line["name"], agent["name"]) for agent in line["agents"]]
    tables = {
        f"{title(agent)}, seed {run.seed}\n{run.track}": run.table()
        for agent, run in zip(line["agents"], runs, strict=True)
        if run.score["method"] == "exact"
    }
    if not tables and any(each["optimum"] and each["information"] == "status" for each in line["hidden"]):
        return plot_down_levels(solve_hidden(solution, "status"))
    return plot_release_regions(solution, tables)


def plot_worst_seeds(results: Results, line: dict[str, Any]) -> Figure:
    """Where each agent's worst seed loses."""
    scores: dict[str, Score | str] = {}
    for agent in line["agents"]:
        runs = [run for run in results.runs if (run.line_name, run.agent) == (line["name"], agent["name"])]
        worst = max(runs, key=lambda run: run.score["gap"])
        estimated = "≈" if worst.score["method"] != "exact" else ""
        name = f"{title(agent)}, seed {worst.seed}: gap {estimated}{percent(worst.score['gap'])}"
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

    Behind them are our published medians, each the final result at its budget.
    Where all agents have the same hidden information and its optimum is known, this is the attainable gap.
    """
    figure, (axes,) = new_figure(1, 9, 4.4)
    modes = {agent["information"] for agent in line["agents"]}
    hidden = next(
        (each for each in line["hidden"] if each["optimum"] and modes == {each["information"]}), None
    )
    best = (hidden["optimum"] if hidden else line["baselines"][0])["value"]
    mark = rule_row(line, hidden["information"] if hidden else "full")

    def gaps(value: Any) -> Any:
        return np.maximum(best - value, 0) / (abs(best) or 1.0)

    handles, labels = [], []
    for number, agent in enumerate(line["agents"]):
        style: dict[str, Any] = {"color": COLOURS[number % 8], "linestyle": ("-", "-.", ":")[number // 8 % 3]}
        typical = results.typical_run(line["name"], agent["name"])
        for run in results.runs:
            if (run.line_name, run.agent) == (line["name"], agent["name"]) and run is not typical:
                axes.plot(run.curve()[:, 0], gaps(run.curve()[:, 1]), **style, alpha=0.2, linewidth=0.8)
        steps, values, _ = typical.curve().T
        handles += axes.plot(steps, gaps(values), **style, marker=".", linewidth=1.8, clip_on=False)
        estimated = ", Monte Carlo" if agent["method"] != "exact" else ""
        labels.append(as_label(f"{title(agent)}: {agent['track']}{estimated}"))
    published = [row for row in line["published_curve"] if row["track"] != "simulator"]
    for name, mode in dict.fromkeys((row["name"], row["information"]) for row in published):
        rows = [row for row in published if (row["name"], row["information"]) == (name, mode)]
        budgets, medians = np.array([(row["steps"], row["value"]) for row in rows]).T
        behind = {**OUR_STYLES[name], "color": "#aaaaaa", "linewidth": 1, "zorder": 1}
        handles += axes.plot(budgets, gaps(medians), **behind, clip_on=False)
        labels.append(f"published {title(rows[0])}")
    handles.append(axes.axhline(gaps(mark["value"]), color="#555555", linestyle="--"))
    linear_below = 10 ** min(np.floor(np.log10(gaps(mark["value"]) or 1.0)) - 1, -4)  # so that 0 can be shown
    axes.set_yscale("symlog", linthresh=linear_below, linscale=0.5)
    axes.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:g}%")
    axes.set(xlabel="env steps", ylabel="attainable gap" if hidden else "gap to the optimum", ylim=(0, None))
    taken = [agent["steps_taken"] or agent["steps"] for agent in line["agents"]] or [1]
    if published or max(taken) > 10 * min(taken):
        axes.set_xscale("log")
    add_legend(
        axes,
        handles,
        [*labels, "the simple rule"],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
    )
    return figure
