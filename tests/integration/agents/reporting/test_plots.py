"""What the plots against the steps draw."""

import re
from functools import partial

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.legend import Legend

from flowline_agents import Agent, compare
from flowline_agents.reporting.contents import plots_of
from flowline_agents.reporting.plots.curves import plot_gap_curves, plot_level_curves, plot_target_curves
from flowline_baselines import ThresholdPolicy, evaluate

LINES = ["three-failures", "three-failures-target"]


def rising(trial):
    trial.record(ThresholdPolicy(trial.line, 2), 50_000)
    return ThresholdPolicy(trial.line, [3 + trial.seed**2, 3, 2, 1])


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    return compare(
        LINES, [Agent("mine", rising)], seeds=range(3), out=tmp_path_factory.mktemp("plots")
    ).records


def final_scores(line):
    return [evaluate(ThresholdPolicy(line, [level, 3, 2, 1])) for level in (3, 4, 7)]


def test_a_curve_is_the_median_over_seeds_in_a_band_of_their_range(records):
    (axes,) = plot_gap_curves(records, records.lines[:1]).axes
    ends, agents = [score.gap for score in final_scores(LINES[0])], axes.lines[:-1]
    assert agents[0].get_xydata()[-1] == pytest.approx([100_000, np.median(ends)])
    band = axes.collections[0].get_paths()[0].vertices
    assert sorted(set(band[band[:, 0] == 100_000, 1])) == pytest.approx([min(ends), max(ends)])
    assert len({each.get_color() for each in agents}) == len({each.get_marker() for each in agents}) == 3


def test_each_conditions_level_stands_beside_the_optimal_one(records):
    panels = plot_level_curves(records, records.lines[0]).axes
    assert [list(axes.lines[0].get_ydata()) for axes in panels] == [[2, 4], [2, 3], [2, 2], [2, 1]]
    assert [axes.lines[1].get_ydata()[0] for axes in panels] == [6, 5, 2, 0]


def test_inventory_and_throughput_stand_beside_the_target(records):
    inventory, throughput = plot_target_curves(records, records.lines[1]).axes
    middle = final_scores(LINES[1])[1]
    assert inventory.lines[0].get_ydata()[-1] == pytest.approx(middle.work_in_progress)
    assert throughput.lines[0].get_ydata()[-1] == pytest.approx(middle.throughput)
    assert [axes.lines[-1].get_ydata()[0] for axes in (inventory, throughput)] == pytest.approx(
        [2.45909795, 0.55]
    )


def test_a_line_has_one_measure_and_an_agent_one_colour_in_every_plot(tmp_path):
    def fixed(trial, level):
        trial.record(ThresholdPolicy(trial.line, 1), trial.steps // 2)
        return ThresholdPolicy(trial.line, level)

    agents = [
        Agent(f"at {level}", partial(fixed, level=level), settings={"level": level}) for level in (3, 4)
    ]
    records = compare(["one-failure", "three-failures", "circuit-boards"], agents, out=tmp_path).records
    plots, colours = plots_of(records), {}
    for name in (
        "ladder",
        "profile",
        "level-sensitivity",
        "one-failure-curves",
        "one-failure-levels-over-time",
    ):
        for legend in plots[name]().findobj(Legend):
            for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
                agent = re.split(r",| \(", text.get_text())[0]
                colours.setdefault(agent, set()).add(to_hex(handle.get_color()))
    coloured = [colours[name] for name in ("at 3", "at 4", "published sb3-ppo", "published sb3-dqn")]
    assert [len(each) for each in coloured] == [1] * 4
    assert len(set.union(*coloured)) == 4

    (axes,) = plots["circuit-boards-curves"]().axes
    assert axes.get_ylabel() == "cost gap"
    cost_gap = evaluate(ThresholdPolicy("circuit-boards", 3), records.lines[2].line).cost_gap
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(cost_gap)
    (axes,) = plots["scores"]().axes
    assert axes.get_xlim()[0] < records.overall[0].score < -10
