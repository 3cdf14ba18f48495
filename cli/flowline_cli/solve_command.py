"""`flowline solve`. The solver is imported only when it runs, so that `flowline --help` starts quickly."""

from typing import Annotated

from typer import Option

from flowline_cli.options import AllConditions, Json, LineArgument, Picture, check_picture
from flowline_cli.output import note, print_json, save_picture
from flowline_gym import load_line
from flowline_gym.lines.catalog import DEFAULT_LINE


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
    loaded = load_line(line)
    if checks:
        loaded.refuse_target("checks: each of the paper's theorems")

    from flowline_baselines import analyse
    from flowline_cli.analysis_text import print_analysis

    analysis = analyse(loaded, method, information=information, parallel=True)
    if json:
        print_json(analysis.to_dict())
        for remark in analysis.buffer.notes:
            note(remark)
    else:
        print_analysis(analysis, all_checks=checks, all_conditions=all_conditions)
    if picture:
        from flowline_baselines.pictures.policies import plot_down_levels, plot_optimum

        save_picture(
            plot_down_levels(analysis.hidden) if analysis.hidden else plot_optimum(analysis.solution), picture
        )
