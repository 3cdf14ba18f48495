"""The paper's questions: `flowline information`, `sweep`, `deterministic` and `frontier`."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from flowline_cli.options import AllConditions, Json, LineArgument, Picture, check_picture, split
from flowline_cli.output import note, print_conditions, print_json, print_table, save_picture, say
from flowline_gym import load_line
from flowline_gym.chain import build_chain
from flowline_gym.chain.size import state_count
from flowline_gym.lines.catalog import DEFAULT_LINE

_LARGE, _TOLERANCE = 10_000, 0.01  # past so many states, the frontier is found to this share of the inventory
_UNPROVEN = "* the best found: the line is too large to prove it best"


def _save(picture: Path | None, plot: str, *results: Any) -> None:
    if picture:
        from flowline_baselines import pictures

        save_picture(getattr(pictures, plot)(*results), picture)


def _levels(levels: Sequence[float | None]) -> str:
    return " ".join("–" if level is None else f"{level:.4g}" for level in levels)


def _gap(policy: Any) -> str:
    from flowline_baselines.digits import percent

    return percent(policy.gap) + ("" if policy.proven else "*")


def information(
    line: LineArgument = DEFAULT_LINE,
    all_conditions: AllConditions = False,
    picture: Picture = None,
    json: Json = False,
) -> None:
    """What it is worth to see that a machine is down, to watch the clock, and to know the cause."""
    from flowline_baselines import fit_buffer, value_of_information
    from flowline_baselines.digits import percent, values

    check_picture(picture)
    fitted = fit_buffer(line, note)
    result = value_of_information(fitted)
    _save(picture, "plot_information", result)
    if json:
        print_json({**asdict(result), "max_jobs": fitted.max_jobs})
        return
    policies = result.titled()
    figures = values([each.value for each in policies.values()]), map(_gap, policies.values())
    cost_gaps = [percent(each.cost_gap) for each in policies.values()]
    print_table(["policy", "value", "gap", "cost gap"], zip(policies, *figures, cost_gaps, strict=True))
    if not (result.status.proven and result.static.proven):
        say(_UNPROVEN)
    say(
        f"Seeing which machines are up is worth {percent(result.static.gap - result.status.gap)} of "
        "the optimum."
    )
    if result.memory:
        clock = percent(result.status.gap - result.memory.gap)
        say(f"Watching the clock adds {clock}, and diagnosing the failure {percent(result.memory.gap)}.")
    else:
        say(
            "The optimum with memory is not known here; "
            f"the clock and a diagnosis together add {percent(result.status.gap)}."
        )
    fixed = {name: policy.levels for name, policy in policies.items() if policy is not result.memory}
    print_conditions(["level", *fixed], zip(result.conditions, *fixed.values(), strict=True), all_conditions)


def sweep(
    field: Annotated[
        str, Option(help="A path such as station2.failure_rate, or a name such as repair_rate.")
    ],
    values: Annotated[list[str], Option(help="Comma-separated numbers.")],
    line: LineArgument = DEFAULT_LINE,
    picture: Picture = None,
    json: Json = False,
) -> None:
    """Levels and the value of information as one field changes."""
    import flowline_baselines as baselines

    check_picture(picture)
    numbers: list[Any] = split(values)
    result = baselines.sweep(line, field, numbers)
    for remark in result.buffer_notes:
        note(remark)
    _save(picture, "plot_sweep", result)
    if json:
        print_json(asdict(result))
        return
    say("Each rule's column has its gap to the optimum.")
    print_table(
        [field, "optimal value", "simple rule (status)", "simple rule", "optimal levels, by condition"],
        [
            (value, each.optimal.value, _gap(each.status), _gap(each.static), _levels(each.optimal.levels))
            for value, each in zip(result.values, result.results, strict=True)
        ],
    )
    if not all(each.status.proven and each.static.proven for each in result.results):
        say(_UNPROVEN)


def deterministic(
    line: LineArgument = DEFAULT_LINE,
    max_phases: Annotated[int, Option(help="Phases double from 1 up to this.")] = 64,
    picture: Picture = None,
    json: Json = False,
) -> None:
    """The approach to deterministic processing as phases grow, with levels in jobs."""
    from flowline_baselines import deterministic_limit, fit_buffer

    check_picture(picture)
    rows = deterministic_limit(fit_buffer(line, note), max_phases)
    _save(picture, "plot_deterministic", rows)
    if json:
        print_json({"rows": [asdict(row) for row in rows]})
    else:
        print_table(
            ["phases", "optimal value", "levels in jobs, by condition"],
            [(row.phases, row.value, _levels(row.levels_in_jobs)) for row in rows],
        )


def frontier(
    line: LineArgument = DEFAULT_LINE,
    throughput: Annotated[
        float | None, Option(help="Show the policy that meets this, in jobs per unit time.")
    ] = None,
    all_corners: Annotated[
        bool, Option("--all-corners", help="Find every corner on a large line too, however long that takes.")
    ] = False,
    picture: Picture = None,
    json: Json = False,
) -> None:
    """The least inventory for every throughput, or the policy for one."""
    from flowline_baselines import capacity, efficient_frontier, fit_buffer, least_inventory
    from flowline_baselines.digits import outwards, percent

    def plain(point: Any) -> dict[str, Any]:
        return {field.name: getattr(point, field.name) for field in fields(point) if field.name != "policy"}

    check_picture(picture)
    loaded = load_line(line)
    target = None if throughput is None else least_inventory(loaded, throughput)
    is_large = state_count(fit_buffer(loaded)) > _LARGE and not all_corners
    whole = (
        efficient_frontier(loaded, tolerance=_TOLERANCE if is_large else None)
        if picture or not target
        else None
    )
    _save(picture, "plot_frontier", whole, target)
    points = [target] if target else whole.corners if whole else []
    if json:
        print_json(
            {
                "capacity": capacity(loaded),
                **({"target": plain(target)} if target else {"corners": [*map(plain, points)]}),
                "tolerance": whole and whole.tolerance,
            }
        )
        return
    say(f"Capacity: {capacity(loaded):.6g} jobs per unit time")
    if whole and whole.tolerance is not None:
        bound = percent(outwards([0, whole.tolerance], 2)[1])
        say(
            "The line is large, so the frontier has only some corners. Each is exact, and the straight lines "
            f"between them are proven to be within {bound} of the least inventory. --all-corners finds all."
        )
    rows = [
        (each.throughput, each.work_in_progress, _levels(each.levels) if each.levels_are_the_policy else None)
        for each in points
    ]
    print_table(["throughput", "work in progress", "levels, by condition"], rows, left=0)
    if not all(each.levels_are_the_policy for each in points):
        say("A dash is a policy that depends on where each job is, so no levels describe it.")
        say("For a rule in whole jobs, give the line a min_throughput, and run flowline solve.")
    elif target:
        print_randomised_state(target)


def print_randomised_state(point: Any) -> None:
    """Say where the policy of an `Operating` point acts at random, if it does."""
    if point.randomised_state:
        chain = build_chain(point.policy.line)
        place = chain.describe(int(chain.index(point.randomised_state)))
        chance = f"{point.release_probability:.6g}"
        say(f"In one more state ({place}), it releases with probability {chance} at each step.")
