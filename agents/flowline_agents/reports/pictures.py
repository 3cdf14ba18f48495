"""The two pictures of a comparison on one line."""

from typing import Any

from matplotlib.figure import Figure

from flowline_agents.reports.results import Results
from flowline_agents.reports.text_tables import title
from flowline_baselines import best_static, evaluate
from flowline_baselines.pictures import COLOURS, new_figure, plain, plot_release_regions
from flowline_baselines.solvers.methods import optimum
from flowline_gym import load_line


def plot_regions(results: Results, line: dict[str, Any]) -> Figure:
    """Where the median run of each agent releases, against the optimum."""
    runs = {title(agent): results.typical_run(line["name"], agent["name"]) for agent in line["agents"]}
    tables = {f"{name}, seed {run.seed}": run.table() for name, run in runs.items()}
    return plot_release_regions(optimum(load_line(line["line"])), tables)


def plot_curves(results: Results, line: dict[str, Any]) -> Figure:
    """The exact gap against steps: each agent's median run in bold, and its other seeds faint."""
    figure, (axes,) = new_figure(1, 9, 4.4)
    loaded = load_line(line["line"])
    handles, labels = [], []
    for number, agent in enumerate(line["agents"]):
        style: dict[str, Any] = {"color": COLOURS[number % 8], "linestyle": ("-", "-.", ":")[number // 8 % 3]}
        typical = results.typical_run(line["name"], agent["name"])
        for run in results.runs:
            if (run.line_name, run.agent) == (line["name"], agent["name"]) and run is not typical:
                axes.plot(*run.curve()[:, [0, 2]].T, **style, alpha=0.2, linewidth=0.8)
        handles += axes.plot(*typical.curve()[:, [0, 2]].T, **style, marker=".", linewidth=1.8, clip_on=False)
        labels.append(plain(title(agent)))
    handles.append(
        axes.axhline(evaluate(best_static(loaded).policy, loaded).gap, color="#555555", linestyle="--")
    )
    axes.set_yscale("symlog", linthresh=1e-4, linscale=0.5)  # linear below 0.01%, so that 0 can be shown
    axes.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:g}%")
    axes.set(xlabel="env steps", ylabel="exact gap to the optimum", ylim=(0, None))
    budgets = [agent["steps"] for agent in line["agents"]] or [1]
    if max(budgets) > 10 * min(budgets):
        axes.set_xscale("log")
    axes.legend(
        handles,
        [*labels, "best static"],
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
    )
    return figure
