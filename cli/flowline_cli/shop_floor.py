"""What `flowline solve` says of the rule in whole jobs, for the shop floor."""

from typing import Any

from flowline_baselines import Solution
from flowline_baselines.digits import percent
from flowline_baselines.rules.shop_floor import ShopFloor, WholeJobRule
from flowline_baselines.scoring.score import gap_of
from flowline_cli.output import print_table, say


def shop_floor_figures(solution: Solution, rules: ShopFloor | None) -> dict[str, Any]:
    """The rules' part of the JSON document."""

    def plain(rule: WholeJobRule) -> dict[str, Any]:
        figures = {key: value for key, value in rule._asdict().items() if key != "regret"}
        return {**figures, "value": solution.value - rule.regret, "gap": gap_of(solution, rule.regret)}

    return {"whole_job_rule": rules and plain(rules.by_failure), "conwip": rules and plain(rules.conwip)}


def print_shop_floor(solution: Solution, figures: dict[str, Any]) -> None:
    """The limits, both rules' exact figures, and what it saves to know the failure."""
    rule, conwip = figures["whole_job_rule"], figures["conwip"]
    if rule is None:
        say("\nNo rule in whole jobs with a fixed order of service meets the target within max_jobs.")
        return
    order = f" Serve the {rule['order']}." if rule["order"] else ""
    say(
        "\nThe best rule found for the shop floor, in whole jobs: start a job only while fewer jobs than the "
        f"limit are past the first step, and always finish it.{order}"
    )
    print_table(["what is down", "limit"], rule["limits"].items())
    (limit,) = conwip["limits"].values()
    rows = [
        (name, each["throughput"], each["inventory"], percent(each["gap"]))
        for name, each in (("those limits", rule), (f"one limit of {limit} (CONWIP)", conwip))
    ]
    has_target = solution.price is not None
    print_table(
        ["rule", "throughput", "inventory", "over the least" if has_target else "gap"], rows, spaced=False
    )
    if has_target:
        saving = percent(1 - rule["inventory"] / conwip["inventory"])
        say(f"\nBoth meet the target, and knowing the failure saves {saving} of CONWIP's inventory.")
    elif solution.value:
        worth = percent(conwip["gap"] - rule["gap"])
        say(f"\nIn whole jobs, knowing the failure is worth {worth} of the optimum.")
