"""What `flowline solve` says of a line with `dispatch`: its rules, and what dispatching is worth."""

from collections.abc import Callable
from typing import Any

from flowline_baselines import Solution
from flowline_baselines.digits import percent, values
from flowline_baselines.rules.orders import (
    OPTIMAL_RELEASE,
    BestOrder,
    best_order,
    with_optimal_release,
)
from flowline_baselines.scoring.score import cost_gap_of, gap_of
from flowline_cli.output import print_table, say


def rule_figures(solution: Solution, search: Callable[[], dict[str, BestOrder]]) -> dict[str, Any]:
    """The part of the JSON document that such a line has in place of "static".

    `search` gives each order with its best level, and may have to wait for them.
    """
    rules = {OPTIMAL_RELEASE: with_optimal_release(solution)}
    solution.holding_cost_paid  # noqa: B018 (the cost gaps need this solve, which need not wait)
    orders = search()
    rules |= orders
    return {
        "actions": solution.line.action_meanings,
        "simple_rule": best_order(orders)[0],
        "rules": [
            {
                "name": name,
                "level": rule.level,
                "proven": rule.proven,
                "value": rule.value,
                "gap": gap_of(solution, rule.regret),
                "cost_gap": cost_gap_of(solution, rule.regret),
            }
            for name, rule in rules.items()
        ],
    }


def print_rules(figures: dict[str, Any]) -> None:
    """The table of rules, and then what it comes to."""
    rules = figures["rules"]
    shown = zip(rules, values([rule["value"] for rule in rules]), strict=True)
    print_table(
        ["rule", "best level", "value", "gap", "cost gap"],
        [
            (rule["name"], rule["level"], value, percent(rule["gap"]), percent(rule["cost_gap"]))
            for rule, value in shown
        ],
    )
    if not all(rule["proven"] for rule in rules):
        say("The line is too large to prove every level best; they are the best found.")
    gaps = {rule["name"]: rule["gap"] for rule in rules}
    if gaps[OPTIMAL_RELEASE]:
        say(
            f"Dispatching is worth {percent(gaps[OPTIMAL_RELEASE])} of the optimum: that much is lost by "
            "always serving the last step first, however well jobs are released."
        )
    else:
        say("Dispatching is worth nothing here: it is optimal always to serve the last step first.")
    release = max(gaps["last step first"] - gaps[OPTIMAL_RELEASE], 0)
    say(f"In that order, optimal release is worth {percent(release)} over the best single level.")
    say(f"The simple rule is {figures['simple_rule']}, which loses {percent(gaps[figures['simple_rule']])}.")
