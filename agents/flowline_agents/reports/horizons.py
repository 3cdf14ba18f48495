"""What an agent's discount costs by itself: the gap of a perfect learner that trains with it."""

from functools import lru_cache
from typing import Any

from flowline_agents.reports.measures import ATTAINABLE_GAP, Measure, lead_measure, plain_gap
from flowline_agents.reports.wording import gamma_text, listed
from flowline_baselines import best_for_discount
from flowline_gym.lines.base_line import BaseLine

# Discounts to suggest, in turn. They look 20, 50, 100, 200, 500... steps ahead.
_SUGGESTED = [round(1 - 1 / (digit * 10**power), 12) for power in range(1, 8) for digit in (2, 5, 10)]


def is_short(line: BaseLine, gamma: float | None) -> bool:
    """Whether a run's discount is known, and below the line's by more than rounding.

    With a target, a learner's multiplier makes up for its discount, so no perfect learner is defined.
    """
    return (
        gamma is not None
        and not line.min_throughput
        and 1 - gamma > line.one_minus_gamma * (1 + 1e-4) + 1e-12
    )


def horizon_figures(line: BaseLine, gamma: float, scale: dict[str, Any]) -> dict[str, Any]:
    """A perfect learner's gaps at `gamma`, beside the simple rule of `scale`.

    If it loses to that rule, "longer" has the figures of the first suggested discount that does not.
    """

    def loses(figures: dict[str, Any]) -> bool:
        return figures["gap"] > scale["rule_gap"] * (1 + 1e-6) + 2 * scale["precision"]

    figures = _perfect_learner(line, gamma)
    if not loses(figures):
        return figures | {"longer": None}
    longer = (_perfect_learner(line, each) for each in _SUGGESTED if each > gamma and is_short(line, each))
    own_discount = {"gamma": line.gamma, "gap": 0.0, "cost_gap": 0.0}
    return figures | {"longer": next((each for each in longer if not loses(each)), own_discount)}


@lru_cache(maxsize=64)
def _perfect_learner(line: BaseLine, gamma: float) -> dict[str, Any]:
    score = best_for_discount(line, gamma)
    return {"gamma": gamma, "gap": score.gap, "cost_gap": score.cost_gap}


def horizon_measure(line: dict[str, Any]) -> Measure:
    """The gap to state. A perfect learner sees everything, so it has no attainable gap."""
    lead = lead_measure(line)
    return plain_gap(line) if lead is ATTAINABLE_GAP else lead


def horizon_sentence(line: dict[str, Any], agent: dict[str, Any]) -> str | None:
    """What the agent's discount costs on one line, if that is known and below the line's."""
    if not (horizon := agent["horizon"]):
        return None
    measure, longer = horizon_measure(line), horizon["longer"]
    learner = "a perfect learner" + " that sees everything" * (agent["information"] != "full")
    opening = f"At {agent['title']}'s γ of {gamma_text(horizon['gamma'])}, {learner} would"
    figure = f"a {measure.title} of {measure.cell(horizon)}"
    if not longer:
        return f"{opening} have {figure}."
    return (
        f"{opening} lose to the simple rule, with {figure}; "
        f"at γ = {gamma_text(longer['gamma'])} it would not ({measure.cell(longer)})."
    )


def horizon_warning(lines: list[dict[str, Any]], name: str) -> str | None:
    """The lines on which an agent's discount alone loses to the simple rule, if there are any."""
    losing = [
        (line, agent)
        for line in lines
        for agent in line["agents"]
        if agent["name"] == name and agent["horizon"] and agent["horizon"]["longer"]
    ]
    if not losing:
        return None
    discounts = dict.fromkeys(gamma_text(agent["horizon"]["gamma"]) for _, agent in losing)
    places = [
        f"{line['name']} (not at γ = {gamma_text(agent['horizon']['longer']['gamma'])})"
        for line, agent in losing
    ]
    return (
        f"At {losing[0][1]['title']}'s γ of {' or '.join(discounts)}, a perfect learner would lose to the "
        f"simple rule on {listed(places)}."
    )
