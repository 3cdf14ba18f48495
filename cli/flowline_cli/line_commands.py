"""`flowline solve`, `lines` and `paper`.

Commands import the solver when they run, so that `flowline --help` starts quickly.
"""

from dataclasses import asdict
from typing import Annotated

import typer

from flowline_cli.options import Json, LineArgument, Picture, check_picture
from flowline_cli.output import print_json, print_table, progress_bars, say, tell
from flowline_gym import SUITE, builtin_lines, load_line
from flowline_gym.catalog import DEFAULT_LINE, summary, to_toml
from flowline_gym.size import check_size


def solve(
    line: LineArgument = DEFAULT_LINE,
    method: Annotated[
        str, typer.Option(help="policy_iteration, value_iteration or linear_program.")
    ] = "policy_iteration",
    picture: Picture = None,
    json: Json = False,
) -> None:
    """Find the optimal thresholds, and check the paper's theorems on them."""
    check_picture(picture)
    loaded = load_line(line)
    check_size(loaded)

    import flowline_baselines as baselines
    from flowline_baselines.solvers.methods import optimum

    solution = optimum(loaded) if method == "policy_iteration" else baselines.solve(loaded, method)
    static, checks = baselines.best_static(loaded), baselines.check_theorems(solution)
    static_gap = baselines.Score(static.value, "exact", solution).gap
    rows = list(
        zip(solution.conditions, solution.chain.conditions.up.tolist(), solution.thresholds, strict=True)
    )
    if picture:
        from flowline_baselines.pictures import plot_release_regions

        plot_release_regions(solution).savefig(picture)
    for warning in solution.warnings:
        (tell if json else say)(f"Note: {warning}")
    if json:
        print_json(
            {
                "value": solution.value,
                "error_bound": solution.error_bound,
                "method": solution.method,
                "states": solution.chain.size,
                "uniformization_rate": loaded.uniformization_rate,
                "gamma": loaded.gamma,
                "max_jobs": loaded.max_jobs,
                "max_jobs_binds": solution.max_jobs_binds,
                "threshold_form": solution.threshold_form,
                "thresholds": [{"condition": label, "up": up, "level": level} for label, up, level in rows],
                "static": {
                    "level": static.level,
                    "value": static.value,
                    "gap": static_gap,
                    "proven": static.proven,
                },
                "theorems": [asdict(check) for check in checks],
            }
        )
        return
    criterion = "discounted profit" if loaded.discount_rate else "profit per unit time"
    say(f"Optimal {criterion}: {solution.value:.9g} ± {solution.error_bound:.0e}")
    say(
        f"{solution.chain.size:,} states, uniformization rate {loaded.uniformization_rate:.6g}, "
        f"gamma {loaded.gamma:.6g}"
    )
    say("A job starts while the work downstream, in station 2's phases, is below the level.")
    print_table(
        ["condition", "machines up", "level"],
        [(label, f"{up[0]}, {up[1]}", level) for label, up, level in rows],
    )
    found = "" if static.proven else " found (the line is too large to prove it best)"
    say(f"Best static level{found}: {static.level}, with value {static.value:.9g} and gap {static_gap:.3%}")
    verdicts = {True: "holds", False: "FAILS", None: "n/a"}
    print_table(
        ["check", "claim", "verdict", "note"],
        [
            (c.name, c.claim, verdicts[c.holds], f"at (u, v, n, j) = {c.witness}" if c.witness else c.note)
            for c in checks
        ],
        left=4,
    )


def lines(
    name: Annotated[str | None, typer.Argument(help="A line to print as a file to edit.")] = None,
    json: Json = False,
) -> None:
    """List the built-in lines, or print one as a file to edit."""
    if name and json:
        print_json(load_line(name).to_dict())
    elif name:
        typer.echo(to_toml(load_line(name)).encode(), nl=False)  # as bytes: TOML is UTF-8 in any locale
    elif json:
        names = builtin_lines(tables=True)
        print_json(
            {"lines": [{"name": each, "summary": summary(each), "suite": each in SUITE} for each in names]}
        )
    else:
        rows = [
            *((each, summary(each)) for each in builtin_lines()),
            ("table1-01 to table1-21", "The rows of the paper's Table I."),
            ("table2-01 to table2-27", "The rows of its Table II."),
        ]
        print_table(["line", "what it is"], rows, left=2)


def paper(json: Json = False) -> None:
    """Recompute the paper's Tables I and II beside the printed figures."""
    from flowline_baselines import reproduce_paper

    names = [name for name in builtin_lines(tables=True) if name not in builtin_lines()]
    with progress_bars() as show:
        result = reproduce_paper(lambda name: show("tables", (names.index(name) + 1) / len(names)))
    if json:
        print_json(result.to_dict())
    else:
        say("Each entry is: printed / reproduced by the paper's procedure / exact.")
        for title, table, columns in (
            ("Table I: levels, by machines up", result.table1, dict.fromkeys(result.table1[names[0]], "g")),
            (
                "Table II: profit per transition",
                result.table2,
                {"optimal_profit": ".5f", "static_profit": ".5f"},
            ),
            ("Table II: levels", result.table2, {"level_all_up": "g", "static_level": "g"}),
            (
                "Table II: what the static policy loses",
                result.table2,
                {"static_loss_percent": ".2f", "max_value_difference": ".2f"},
            ),
        ):
            say(title)
            rows = [
                [
                    name,
                    *(
                        " / ".join("–" if x is None else format(x, style) for x in asdict(row[key]).values())
                        for key, style in columns.items()
                    ),
                ]
                for name, row in table.items()
            ]
            print_table(["line", *(key.replace("_", " ") for key in columns)], rows)
        print_table(
            ["agreement", "count", "of", "required"],
            [(t.what, t.count, t.total, t.required or None) for t in result.tallies],
        )
    if not result.passed:
        tell("Error: fewer figures agree with the paper than are required.")
        raise typer.Exit(1)
