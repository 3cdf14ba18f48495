"""`flowline train`, `evaluate`, `compare` and `report`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from flowline_cli.answers import print_comparison, print_run
from flowline_cli.options import (
    Details,
    Information,
    Json,
    LineArgument,
    Overrides,
    Steps,
    parse_seeds,
    parse_steps,
    split,
)
from flowline_cli.output import note, print_json, progress_bars, tell
from flowline_gym.lines.catalog import DEFAULT_LINE

_ALGORITHMS = (
    "sb3-ppo, sb3-dqn, sb3-a2c, sb3-recurrent-ppo, sb3-maskable-ppo, lagrangian-ppo, stock-ppo, "
    "stock-dqn, model-ppo, model-dqn, simulator-ppo, simulator-dqn, q-learning, reference, "
    "a name from --overrides, or file.py:name for your own Agent"
)


def train(
    out: Annotated[Path, Option(help="A new folder for the run.")],
    line: LineArgument = DEFAULT_LINE,
    algo: Annotated[str | None, Option(help=f"One of {_ALGORITHMS}.  [default: simulator-ppo]")] = None,
    seed: Annotated[int, Option(help="For the agent and its envs.")] = 0,
    steps: Steps = None,
    information: Information = None,
    overrides: Overrides = None,
    details: Details = False,
    json: Json = False,
) -> None:
    """Train one agent, and set its levels beside the optimal ones."""
    import flowline_agents as agents

    _note_old_names([algo] if algo else [])
    with progress_bars(_titles(by_default=algo is None)) as show:
        run = agents.train(
            line,
            "ppo" if algo is None else algo,
            out=out,
            seed=seed,
            steps=parse_steps(steps),
            information=information,
            overrides=overrides,
            fit_buffers=True,
            on_progress=show,
        )
    print_run(run, None, details, json)
    if algo is None:
        note("With no --algo, this is simulator-ppo. For Stable-Baselines3's own PPO, add --algo sb3-ppo.")
    if run.buffer_note:
        note(run.buffer_note)
    tell(f"Wrote {out}")


def _titles(by_default: bool) -> Callable[[str], str]:
    """What to show for a run's title. The default agents' runs are stored under old names."""
    return lambda title: (
        re.sub(r", (ppo|dqn), seed (\d+)$", r", simulator-\1, seed \2", title) if by_default else title
    )


def _note_old_names(names: list[str]) -> None:
    from flowline_agents.runs.overrides import renaming_notes

    for sentence in renaming_notes(names):
        note(sentence)


def evaluate(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    model: Annotated[
        bool, Option(help="Unpickle the model, which can run any code; or score policy.csv.")
    ] = True,
    details: Details = False,
    json: Json = False,
) -> None:
    """Reload a run, score it, and set its levels beside the optimal ones."""
    from flowline_agents import load_run

    run = load_run(folder)
    print_run(run, run.evaluate(load_model=model), details, json)


def compare(
    out: Annotated[Path, Option(help="The folder for runs and reports. Finished runs in it are kept.")],
    lines: Annotated[
        list[str] | None,
        Argument(
            metavar="[LINE]...",
            help=(
                'Built-in names, files, "ladder", or a group: basic-lines, unseen-lines, routes, '
                "hidden-types, plant-scale, dispatch, targets, long-run."
            ),
        ),
    ] = None,
    algo: Annotated[
        list[str] | None, Option(help=f"Any of {_ALGORITHMS}. By default, simulator-ppo and simulator-dqn.")
    ] = None,
    seeds: Annotated[
        list[str] | None, Option("--seeds", "--seed", help="As in 3, 0,1,2 or 0-4.  [default: 0]")
    ] = None,
    steps: Steps = None,
    information: Information = None,
    overrides: Overrides = None,
    processes: Annotated[int | None, Option(help="Local processes.  [default: one for each core]")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    details: Details = False,
    json: Json = False,
) -> None:
    """Train agents, ours or yours, score them against the optimum, and write a report."""
    import flowline_agents as agents

    _note_old_names(split(algo or []))
    by_default = not algo and overrides is None
    try:
        with progress_bars(_titles(by_default)) as show:
            results = agents.compare(
                lines or DEFAULT_LINE,
                split(algo) if algo else None,
                out=out,
                seeds=parse_seeds(seeds or ["0"]),
                steps=parse_steps(steps),
                information=information,
                overrides=overrides,
                processes=processes,
                scheduler=scheduler,
                fit_buffers=True,
                on_progress=show,
            )
    except KeyboardInterrupt:
        tell(f"Interrupted. Finished runs are kept in {out}, and the same command does the rest.")
        raise typer.Exit(130) from None
    for buffer_note in dict.fromkeys(run.buffer_note for run in results.runs if run.buffer_note):
        note(buffer_note)
    _print_results(results, details, json)
    if by_default:
        note("With no --algo, these are our simulator agents. For SB3's own, add --algo sb3-ppo,sb3-dqn.")
    if results.failures:
        raise typer.Exit(1)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A comparison's folder.")],
    export: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Also write the tables as CSV and LaTeX, and the figures as PDF."),
    ] = None,
    details: Details = False,
    json: Json = False,
) -> None:
    """Rebuild a comparison's report from its stored runs, without loading a model."""
    import flowline_agents as agents

    _print_results(agents.report(folder, export=export), details, json)
    if export:
        tell(f"Wrote the files for a paper to {export}")


def _print_results(results: Any, details: bool, json: bool) -> None:
    if json:
        print_json(results.to_dict())
    else:
        print_comparison(results, details)
    for title, reason in results.failures.items():
        tell(f"Failed: {title}: {reason.strip().splitlines()[-1]}")
    more = "" if details or json else " (--details prints more here)"
    tell(f"Report: {results.path / 'report.html'}{more}")
