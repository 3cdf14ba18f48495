"""What a discount costs, and how reports say so."""

import json

import numpy as np
import pytest

from flowline_agents import Agent, compare, train
from flowline_baselines import ThresholdPolicy, best_for_discount, best_static, evaluate, to_mdp
from flowline_baselines.digits import percent
from flowline_gym import InputError
from support import DISPATCHING, MIXED, changed


@pytest.mark.parametrize("gamma", [0.5, 0.8, 0.99])
@pytest.mark.parametrize(
    "line", [changed(MIXED, discount_rate=0), DISPATCHING], ids=["stations", "dispatching"]
)
def test_a_perfect_learner_is_value_iteration_at_that_discount(line, gamma):
    mdp = to_mdp(line)
    values = np.zeros(len(mdp.R))
    for _ in range(int(25 / (1 - gamma))):
        q = mdp.R + gamma * np.column_stack([moves @ values for moves in mdp.P])
        values = q.max(axis=1)
    assert best_for_discount(line, gamma).value == pytest.approx(evaluate(q.argmax(axis=1), line).value)


@pytest.mark.parametrize(
    ("line", "horizon", "measure", "loss"),
    [
        ("three-failures-average", 50, "gap", "0%"),
        ("two-layers", 50, "gap", "0.84%"),
        ("mill-and-grind-dispatch", 50, "gap", "6%"),
        ("mill-and-grind-dispatch", 1000, "gap", "0.12%"),
        ("circuit-boards", 50, "cost_gap", "67%"),
        ("stamping", 200, "cost_gap", "6.2%"),
    ],
)
def test_reference_figures(line, horizon, measure, loss):
    assert percent(getattr(best_for_discount(line, 1 - 1 / horizon), measure)) == loss


def test_the_ends_of_the_range():
    assert best_for_discount("three-failures-average", 1).gap == 0
    assert best_for_discount("three-failures-average", 0).throughput == 0
    for gamma in (-0.1, 1.1, float("nan"), "0.9", True):
        with pytest.raises(InputError, match="gamma: must be"):
            best_for_discount("one-failure", gamma)
        with pytest.raises(InputError, match="gamma: must be"):
            Agent("mine", print, gamma=gamma)


def level_four(name, gamma):
    return Agent(name, lambda trial: ThresholdPolicy(trial.line, 4), gamma=gamma)


def test_a_report_says_what_each_known_discount_costs_and_which_would_not_lose(tmp_path, flowline):
    line = "three-failures-average"
    agents = [
        level_four("short", 0.85),
        level_four("long", 0.99),
        level_four("unknown", None),
        level_four("none", 1),
    ]
    results = compare(line, agents, out=tmp_path)
    short, long, *others = (agent["horizon"] for agent in results.lines[0]["agents"])
    assert (others, long["longer"], long["gap"]) == ([None, None], None, 0)
    assert short["gap"] == best_for_discount(line, 0.85).gap
    enough = short["longer"]["gamma"]
    assert (
        best_for_discount(line, 0.85).value < best_static(line).value <= best_for_discount(line, enough).value
    )
    said = " ".join(flowline("report", tmp_path).out.split())
    assert said.count("would lose to the simple rule") == 1
    assert "short's γ of 0.85, a perfect learner would lose to the simple rule, with a gap of" in said
    assert f"{percent(short['gap'])}; at γ = {enough} it would not" in said
    assert "perfect learner&#39;s gap" in (tmp_path / "report.html").read_text(encoding="utf-8")
    several = compare([line, "one-failure"], agents[:1], out=tmp_path, resume=True).summary()
    assert f"would lose to the simple rule on {line} (not at γ = {enough})" in several


def test_explain_gives_the_figure_beside_the_gap(tmp_path, flowline):
    train("three-failures-average", level_four("mine", 0.9), out=tmp_path)
    gap = best_for_discount("three-failures-average", 0.9).gap
    assert json.loads(flowline("explain", tmp_path, "--json").out)["horizon"]["gap"] == gap
    assert f"a perfect learner would have gap {percent(gap)}" in flowline("explain", tmp_path).out
