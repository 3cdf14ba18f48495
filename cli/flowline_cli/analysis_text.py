"""An `Analysis` as the text that `flowline solve` prints. The answer comes before any slow search begins."""

from flowline_baselines import Analysis, Solution
from flowline_baselines.digits import outwards, percent, values
from flowline_baselines.paper.policy_shape import Check
from flowline_baselines.paper.theorems import FLAT
from flowline_baselines.rules.orders import ORDERS
from flowline_baselines.solvers.hidden import HiddenSolution
from flowline_cli.output import print_conditions, print_table, say
from flowline_cli.question_commands import print_randomised_state
from flowline_gym import Line
from flowline_gym.lines.base_line import BaseLine

_LEVEL_RULE = "A job starts while the work downstream, in station 2's phases, is below the level."
_UNPROVEN = " (the best found: the line is too large to prove it best)"


def print_analysis(analysis: Analysis, *, all_checks: bool, all_conditions: bool) -> None:
    """Print the optimum, the rules beside it, and any notes."""
    solution, hidden = analysis.solution, analysis.hidden
    if hidden and hidden.down_levels:
        _print_hidden(analysis, hidden)
    else:
        if hidden:
            say("Up or down tells all on this line, so the optimum is that with full information.")
        _print_optimum(analysis, all_conditions)
    if not hidden:
        if solution.price is None:  # with a target, the levels of best value may miss it
            (_print_dispatch_rules if solution.line.dispatches else _print_simple_rule)(analysis)
            _print_checks(analysis, all_checks)
        _print_shop_floor(analysis)
    for remark in analysis.buffer.notes:
        say(f"\nNote: {remark}")


def _value(value: float) -> str:
    return format(value, ".9g" if abs(value) < 1e8 else ".12g")


def _headline(solution: Solution | HiddenSolution) -> str:
    doubt = f"± {outwards([0, solution.error_bound], 1)[1]:.0e}"
    if solution.line.min_throughput:
        return f"Least {solution.line.criterion}: {_value(-solution.value)} {doubt} jobs"
    return f"Optimal {solution.line.criterion}: {_value(solution.value)} {doubt}"


def _print_optimum(analysis: Analysis, all_conditions: bool) -> None:
    """The levels, and then the value that they earn."""
    solution, line, point = analysis.solution, analysis.solution.line, analysis.operating_point
    if point and not point.levels_are_the_policy:
        say("No level for each condition describes the optimum that was found.")
    else:
        _print_levels(solution, all_conditions)
        if point:
            print_randomised_state(point)
        if analysis.nesting.applies:
            say(_nesting_sentence(analysis.nesting))
        elif analysis.nesting.note != "needs failures":
            say("Nesting by repair speed is defined only where one reliable machine feeds one other.")
    say(_headline(solution))
    if point:
        say(
            f"Its price is {solution.price:.6g} jobs of inventory for each unit of throughput, at the margin."
        )
        if (more := analysis.inventory_for_one_percent_more) is None:
            is_within_capacity = 1.01 * (line.min_throughput or 0) < line.capacity
            within = f" with max_jobs = {line.max_jobs:,}" if is_within_capacity else ", whatever its buffer"
            say(f"1% more throughput is out of this line's reach{within}.")
        else:
            say(f"1% more throughput takes {percent(more / -solution.value - 1)} more inventory.")
    gamma = f"{line.gamma:.6g}" if not 0 < line.one_minus_gamma < 1e-4 else f"1 - {line.one_minus_gamma:.3g}"
    say(f"{solution.chain.size:,} states, uniformization rate {line.uniformization_rate:.6g}, gamma {gamma}")


def _nesting_sentence(check: Check) -> str:
    if check.holds:
        return "The levels are nested: a slower repair never has a higher level."
    if check.note == FLAT:
        return "The levels are flat, and so not nested: every condition has the same one."
    return "The levels are not nested: a condition that takes longer to repair has a higher level."


def _print_levels(solution: Solution, all_conditions: bool) -> None:
    if isinstance(solution.line, Line):
        say(f"Optimal levels. {_LEVEL_RULE}")
    else:
        say(
            "Optimal levels. With fewer jobs in the line than the level, a free first machine always "
            "takes a new one. From there on, it may depend on where they are."
        )
    up = [", ".join(map(str, each)) for each in solution.chain.conditions.up.tolist()]
    rows = zip(solution.conditions, up, solution.thresholds, strict=True)
    print_conditions(["condition", "machines up", "level"], rows, all_conditions)


def _print_hidden(analysis: Analysis, hidden: HiddenSolution) -> None:
    rate = hidden.line.uniformization_rate
    say(f"Optimal levels. {_LEVEL_RULE}")
    rows = [("down", steps, float(f"{steps / rate:.3g}"), level) for steps, level in hidden.down_levels]
    print_table(["machine", "from step", "from time", "level"], [("up", None, None, hidden.up_level), *rows])
    say("A step in which station 1 advances does not count, and one in which it runs counts a little more.")
    say(f"{_headline(hidden)}, seeing only up or down, with memory")
    say(
        f"Seeing the failure's type would give {analysis.solution.value:.9g}; "
        f"hiding it costs {percent(analysis.hidden_gap)}."
    )


def _print_simple_rule(analysis: Analysis) -> None:
    rule = analysis.simple_rule
    text = f"The simple rule is level {rule.level} in every condition{_UNPROVEN * (not rule.proven)}"
    gaps = (
        f", gap {percent(rule.gap)} and cost gap {percent(rule.cost_gap)}" if analysis.solution.value else ""
    )
    say(f"{text}, with value {_value(rule.value)}{gaps}")


def _print_dispatch_rules(analysis: Analysis) -> None:
    rules, simple = analysis.dispatch_rules, analysis.simple_rule
    rows = [
        (rule.name, rule.level, value, percent(rule.gap), percent(rule.cost_gap))
        for rule, value in zip(rules, values([rule.value for rule in rules]), strict=True)
    ]
    print_table(["rule", "best level", "value", "gap", "cost gap"], rows)
    if not all(rule.proven for rule in rules):
        say("The line is too large to prove every level best; they are the best found.")
    if analysis.dispatching_worth:
        say(
            f"Dispatching is worth {percent(analysis.dispatching_worth)} of the optimum: "
            "that much is lost by "
            "always serving the last step first, however well jobs are released."
        )
    else:
        say("Dispatching is worth nothing here: it is optimal always to serve the last step first.")
    say(
        f"In that order, optimal release is worth {percent(analysis.release_worth)} over the best "
        "single level."
    )
    say(f"The simple rule is {simple.name}, which loses {percent(simple.gap)}.")


def _print_checks(analysis: Analysis, every: bool) -> None:
    if not (checks := analysis.theorems):
        say("The paper's theorems are about two stations, so they are not checked on a route.")
        return
    applying = sum(check.applies for check in checks)
    failed = [check for check in checks if check.holds is False]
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


def _print_shop_floor(analysis: Analysis) -> None:
    """The rule in whole jobs: how it differs from the optimum, its limits, and what it loses."""
    solution, line = analysis.solution, analysis.solution.line
    if analysis.shop_floor is None:
        orders = f", in each of these orders: {', '.join(ORDERS)}" if line.dispatches else ""
        say(
            f"\nNo rule in whole jobs was found that meets the target. The search tried single limits up to "
            f"max_jobs{orders}. Another rule may meet it."
        )
        return
    rule, conwip = analysis.shop_floor
    if not isinstance(line, Line):
        opening = "The optimum looks at where each job is. A simpler rule only counts the jobs"
    elif _has_phases(line):
        opening = "The optimum counts phases, which an operator cannot see. A simpler rule counts whole jobs"
    else:
        opening = "For an operator, a rule in whole jobs"
    order = f" Serve the {rule.order}." if rule.order else ""
    limits = ", ".join(f"{limit} ({name})" for name, limit in rule.limits.items())
    say(f"\n{opening}: start one while fewer than the limit are past the first step.{order}")
    say(f"The best limits found are {limits}.")
    (limit,) = conwip.limits.values()
    gap, of_conwip = (percent(analysis.gap_of(each.regret)) for each in (rule, conwip))
    if solution.price is None:
        say(f"That rule's gap is {gap}. With one limit of {limit} (CONWIP), it is {of_conwip}.")
    else:
        say(
            f"That rule meets the target, at a throughput of {rule.throughput:.6g}, with "
            f"{gap} more inventory than the least. One limit of {limit} (CONWIP) needs {of_conwip} more."
        )
    if exponential := _exponential_times(line):
        say(f"The {exponential} are exponential; more phases can change the limits.")


def _repair_phases(line: BaseLine) -> set[int]:
    return {each.repair_phases for group in line.machine_groups.values() for each in group.failures}


def _has_phases(line: Line) -> bool:
    return max(line.station1.phases, line.station2.phases, *_repair_phases(line)) > 1


def _exponential_times(line: BaseLine) -> str:
    """The times that the line leaves exponential, which a real plant's seldom are, and their fields."""
    times = []
    if isinstance(line, Line) and line.station1.phases == line.station2.phases == 1:
        times.append("processing times (`phases`)")
    if _repair_phases(line) == {1}:
        times.append("repair times (`repair_phases`)")
    return " and ".join(times)
