"""`flowline lines` and `paper`.

Commands import the solver when they run, so that `flowline --help` starts quickly.
"""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from flowline_cli.options import Json
from flowline_cli.output import print_json, print_table, progress_bars, say, tell
from flowline_gym import builtin_lines, load_line
from flowline_gym.chain.size import state_count
from flowline_gym.lines.catalog import summary, to_toml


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
        from flowline_agents import LADDER

        names, basic = builtin_lines(tables=True), LADDER["basic-lines"].lines
        print_json(
            {
                "lines": [
                    {"name": each, "summary": summary(each), "suite": each in basic, **_facts(each)}
                    for each in names
                ]
            }
        )
    else:
        rows = [
            (each, summary(each), _criterion_text(facts), f"{facts['states']:,}", facts["actions"])
            for each, facts in zip(builtin_lines(), map(_facts, builtin_lines()), strict=True)
        ]
        print_table(["line", "what it is", "criterion", "states", "actions"], rows, left=3)
        _print_other_names()


def _facts(name: str) -> dict[str, Any]:
    line = load_line(name)
    criterion = "target" if line.min_throughput else "discounted" if line.discount_rate else "long-run"
    sizes = {"states": round(state_count(line)), "actions": len(line.actions)}
    return {"criterion": criterion, "long_run": line.is_long_run, **sizes}


def _criterion_text(facts: dict[str, Any]) -> str:
    """A line with a very slight discount is long-run too, so its episodes go on from one to the next."""
    return (
        "long-run, discounted"
        if facts["criterion"] == "discounted" and facts["long_run"]
        else facts["criterion"]
    )


def _print_other_names() -> None:
    from flowline_agents.benchmark import GROUPS

    say("random-0, random-1 and so on are the lines that random_line draws.")
    say("table1-01 to table1-21, and table2-01 to table2-27, are the rows of the paper's two tables.")
    say(f"compare also takes these groups of lines: ladder, {', '.join(GROUPS)}.")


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
