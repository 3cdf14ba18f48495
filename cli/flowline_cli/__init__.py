"""The `flowline` command: argument parsing and printing only."""

import sys
import warnings
from typing import Annotated

import typer

from flowline_cli import (
    agent_commands,
    explain_command,
    line_commands,
    question_commands,
    record_command,
    solve_command,
)
from flowline_cli.output import note, now_and_then, say, tell
from flowline_gym import InputError, __version__

__all__ = ["main"]

app = typer.Typer(
    help="Solve a failure-prone production line exactly, and see how far agents are from its optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    solve_command.solve,
    agent_commands.train,
    agent_commands.evaluate,
    explain_command.explain,
    agent_commands.compare,
    agent_commands.report,
    line_commands.lines,
    line_commands.paper,
    question_commands.information,
    question_commands.sweep,
    question_commands.deterministic,
    question_commands.frontier,
    record_command.record,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"flowline-gym {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    from threadpoolctl import threadpool_limits

    from flowline_baselines import show_progress

    # The solvers are sparse, so BLAS's other threads would only spin, on cores that have other work.
    context.with_resource(threadpool_limits(1, "blas"))
    context.with_resource(show_progress(now_and_then()))


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input exits with status 2 and one message; a failed computation, with 1.

    Args:
        arguments: what follows `flowline` on a command line; by default, this process's own.
    """
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(message)
        try:
            app(arguments, prog_name="flowline", obj=sys.argv[1:] if arguments is None else arguments)
        except (InputError, OSError) as error:
            tell(f"Error: {error}")
            sys.exit(2)
        except RuntimeError as error:
            if not type(error).__module__.startswith("flowline_"):
                raise
            tell(f"Error: {error}")
            sys.exit(1)
