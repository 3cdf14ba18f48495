"""`flowline solve`. The solver is imported only when it runs, so that `flowline --help` starts quickly."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from flowline_cli.background import started
from flowline_cli.options import AllConditions, Json, LineArgument, Picture, check_picture
from flowline_cli.output import note, print_conditions, print_json, print_table, save_picture, say
from flowline_cli.question_commands import print_randomised_state
from flowline_gym import Line, load_line
from flowline_gym.chain.conditions import INFORMATION
from flowline_gym.errors import require_choice
from flowline_gym.lines.catalog import DEFAULT_LINE

_LARGE = 100_000  # states


def solve(
    line: LineArgument = DEFAULT_LINE,
    method: Annotated[
        str, Option(help="policy_iteration, value_iteration or linear_program.")
    ] = "policy_iteration",
    information: Annotated[
        str, Option(help="full; or status, to see only up or down, with memory.")
    ] = "full",
    checks: Annotated[bool, Option("--checks", help="Show every check of the paper's theorems.")] = False,
    all_conditions: AllConditions = False,
    picture: Picture = None,
    json: Json = False,
) -> None:
    """Find the optimal policy, and check the paper's theorems on it."""
    check_picture(picture)
    require_choice("information", information, INFORMATION)
    loaded = load_line(line)
    if checks:
        loaded.refuse_target("checks: each of the paper's theorems")

    from flowline_baselines.solvers.methods import solve_fitted

    solution = solve_fitted(loaded, method)
    if information != "full":
        _hidden(solution, information, picture, json)
        return
    if not json:
        _print_answer(solution, all_conditions)
    figures = _rules(solution)
    if json:
        print_json(_document(solution, figures))
        for warning in solution.warnings:
            note(warning)
    else:
        _print_warnings(solution)
        _print_rules(solution, figures(), checks)
    if picture:
        from flowline_baselines.pictures import other_orders, plot_dispatching, plot_release_regions

        plot = plot_dispatching if other_orders(solution.chain) else plot_release_regions
        save_picture(plot(solution), picture)


def _rules(solution: Any) -> Callable[[], dict[str, Any]]:
    """A function that gives the rules' part of the JSON document.

    On a large line, the search for the simple rule begins now, on another core.
    """
    from flowline_baselines.rules.orders import with_best_conwip
    from flowline_baselines.rules.shop_floor import shop_floor_rules
    from flowline_baselines.rules.thresholds import best_thresholds
    from flowline_cli.dispatch_rules import rule_figures
    from flowline_cli.shop_floor import shop_floor_figures

    dispatches = solution.line.dispatches
    search: Any = (
        partial(with_best_conwip, solution) if dispatches else partial(best_thresholds, solution, "none")
    )
    search = started(search) if solution.chain.size > _LARGE else search

    def figures() -> dict[str, Any]:
        if not dispatches:
            shop_floor = shop_floor_rules(solution)  # this need not wait for the search
            return _static_figures(solution, search) | shop_floor_figures(solution, shop_floor)
        found = rule_figures(solution, search)
        best = next(
            (rule["name"], rule["level"]) for rule in found["rules"] if rule["name"] == found["simple_rule"]
        )
        return found | shop_floor_figures(solution, shop_floor_rules(solution, best))

    return figures


def _print_rules(solution: Any, figures: dict[str, Any], checks: bool) -> None:
    from flowline_cli.dispatch_rules import print_rules
    from flowline_cli.shop_floor import print_shop_floor

    if solution.price is None:  # with a target, the levels of best value may miss it
        (print_rules if solution.line.dispatches else _print_static)(figures)
        _print_checks(solution, checks)
    print_shop_floor(solution, figures)


def _headline(solution: Any) -> str:
    if solution.line.min_throughput:
        return f"Least {solution.line.criterion}: {_value(-solution.value)} ± {solution.error_bound:.0e} jobs"
    return f"Optimal {solution.line.criterion}: {_value(solution.value)} ± {solution.error_bound:.0e}"


def _value(value: float) -> str:
    return format(value, ".9g" if abs(value) < 1e8 else ".12g")


def _static_figures(solution: Any, search: Callable[[], Any]) -> dict[str, Any]:
    from flowline_baselines.scoring.score import cost_gap_of, gap_of

    solution.holding_cost_paid  # noqa: B018 (the cost gap needs this solve, which need not wait)
    best = search()
    gaps = {"gap": gap_of(solution, best.regret), "cost_gap": cost_gap_of(solution, best.regret)}
    return {"static": {"level": best.level, "value": best.value, **gaps, "proven": best.proven}}


def _theorems(solution: Any) -> list[Any]:
    from flowline_baselines import check_theorems

    return check_theorems(solution) if isinstance(solution.line, Line) and solution.price is None else []


def _size(solution: Any) -> dict[str, Any]:
    line = solution.line
    return {
        "states": solution.chain.size,
        "uniformization_rate": line.uniformization_rate,
        "gamma": line.gamma,
        "max_jobs": line.max_jobs,
        "buffer": solution.buffer_note or None,
    }


def _document(solution: Any, rules: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    rows = zip(solution.conditions, solution.chain.conditions.up.tolist(), solution.thresholds, strict=True)
    larger = solution.larger if solution.max_jobs_binds else None
    return {
        "value": solution.value,
        "error_bound": solution.error_bound,
        "method": solution.method,
        **_size(solution),
        "max_jobs_binds": solution.max_jobs_binds,
        "larger_buffer": larger and {"max_jobs": larger.line.max_jobs, "value": larger.value},
        "threshold_form": solution.threshold_form,
        "thresholds": [{"condition": label, "up": up, "level": level} for label, up, level in rows],
        **_target_figures(solution),
        **rules(),
        "theorems": [asdict(check) for check in _theorems(solution)],
        "notes": solution.warnings,
    }


def _target_figures(solution: Any) -> dict[str, Any]:
    from flowline_baselines.paper.frontier import operating_point

    if solution.price is None:
        return {}
    point = operating_point(solution.line, solution.policy.table)
    kept = (
        "throughput",
        "work_in_progress",
        "randomised_state",
        "release_probability",
        "levels_are_the_policy",
    )
    return {
        "min_throughput": solution.line.min_throughput,
        "price": solution.price,
        **{key: getattr(point, key) for key in kept},
    }


def _print_answer(solution: Any, all_conditions: bool) -> None:
    say(_headline(solution))
    target = _target_figures(solution)
    if target:
        steepness = solution.price * target["min_throughput"] / -solution.value
        say(f"Its price is {solution.price:.6g}: 1% more throughput takes {steepness:.2g}% more inventory.")
    if target and not target["levels_are_the_policy"]:
        say("The optimum depends on where each job is, so no levels describe it.")
    else:
        _print_levels(solution, all_conditions)
        print_randomised_state(solution.line, target)
    line = solution.line
    gamma = f"{line.gamma:.6g}" if not 0 < line.one_minus_gamma < 1e-4 else f"1 - {line.one_minus_gamma:.3g}"
    say(f"{solution.chain.size:,} states, uniformization rate {line.uniformization_rate:.6g}, gamma {gamma}")


def _print_levels(solution: Any, all_conditions: bool) -> None:
    if isinstance(solution.line, Line):
        say("A job starts while the work downstream, in station 2's phases, is below the level.")
    else:
        say(
            "With fewer jobs in the line than the level, a free first machine always takes a new one. "
            "From there on, it depends where they are."
        )
    up = [", ".join(map(str, each)) for each in solution.chain.conditions.up.tolist()]
    print_conditions(
        ["condition", "machines up", "level"],
        zip(solution.conditions, up, solution.thresholds, strict=True),
        all_conditions,
    )


def _print_warnings(solution: Any) -> None:
    for warning in solution.warnings:
        say(f"Note: {warning}")


def _print_static(figures: dict[str, Any]) -> None:
    from flowline_baselines.digits import percent

    static = figures["static"]
    found = "" if static["proven"] else " (the best found: the line is too large to prove it best)"
    value = _value(static["value"])
    gaps = f"gap {percent(static['gap'])} and cost gap {percent(static['cost_gap'])}"
    say(f"The simple rule is level {static['level']} in every condition{found}, with value {value}, {gaps}")


def _print_checks(solution: Any, every: bool) -> None:
    checks = _theorems(solution)
    if not checks:
        say("The paper's theorems are about two stations, so they are not checked on a route.")
        return
    applying, failed = (
        sum(check.applies for check in checks),
        [check for check in checks if check.holds is False],
    )
    verdict = (
        f"{len(failed)} of the {applying} that apply FAIL" if failed else f"all {applying} that apply hold"
    )
    say(f"Checks of the paper's theorems: {verdict}" + ("." if every else " (--checks lists them)."))
    verdicts = {True: "holds", False: "FAILS", None: "n/a"}
    rows = [
        (
            check.name,
            check.claim,
            verdicts[check.holds],
            f"at (u, v, n, j) = {check.witness}" if check.witness else check.note,
        )
        for check in (checks if every else failed)
    ]
    if rows:
        print_table(["check", "claim", "verdict", "note"], rows, left=4)


def _hidden(full: Any, information: str, picture: Path | None, json: bool) -> None:
    from flowline_baselines.digits import percent
    from flowline_baselines.scoring.score import gap_of
    from flowline_baselines.solving import solve_hidden

    hidden = solve_hidden(full, information)
    if picture:
        from flowline_baselines.pictures import plot_down_levels

        save_picture(plot_down_levels(hidden), picture)
    rate = full.line.uniformization_rate
    stop = [{"steps": steps, "time": steps / rate, "level": level} for steps, level in hidden.down_levels]
    if json:
        bounds = {key: getattr(hidden, key) for key in ("value", "error_bound", "lower_bound", "upper_bound")}
        levels = {"up_level": hidden.up_level, "down_levels": stop}
        print_json(
            {
                **bounds,
                "information": information,
                "full_information_value": full.value,
                **_size(full),
                **levels,
            }
        )
    elif not stop:
        say("Up or down tells all on this line, so the optimum is that with full information.")
        _print_answer(full, False)
        _print_warnings(full)
        return
    else:
        say(f"{_headline(hidden)}, seeing only up or down, with memory")
        say("A job starts while the work downstream, in station 2's phases, is below the level.")
        rows = [("down", each["steps"], float(f"{each['time']:.3g}"), each["level"]) for each in stop]
        print_table(
            ["machine", "from step", "from time", "level"], [("up", None, None, hidden.up_level), *rows]
        )
        say(
            "A step in which station 1 advances does not count, "
            "and one in which it runs counts a little more."
        )
        say(
            f"Seeing the failure's type would give {full.value:.9g}; "
            f"hiding it costs {percent(gap_of(full, max(full.value - hidden.value, 0)))}."
        )
    for warning in full.warnings:
        note(warning)
