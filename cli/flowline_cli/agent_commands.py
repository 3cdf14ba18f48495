"""`flowline train`, `evaluate`, `compare` and `report`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from flowline_cli.answers import print_comparison, print_run, print_verification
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
from flowline_cli.output import note, progress_bars, tell
from flowline_gym import InputError
from flowline_gym.lines.catalog import DEFAULT_LINE

_ALGORITHMS = (
    "sb3-ppo, sb3-dqn, shaped-ppo, shaped-dqn, sb3-a2c, sb3-recurrent-ppo, sb3-maskable-ppo, lagrangian-ppo, "
    "stock-ppo, stock-dqn, model-ppo, model-dqn, simulator-ppo, simulator-dqn, q-learning, reference, "
    "a name from --overrides, or file.py:name for your own Agent, or a list of them"
)


def train(
    out: Annotated[Path, Option(help="A new folder for the run.")],
    line: LineArgument = DEFAULT_LINE,
    algo: Annotated[str, Option(help=f"One of {_ALGORITHMS}.")] = "sb3-ppo",
    seed: Annotated[int, Option(help="For the agent and its envs.")] = 0,
    steps: Steps = None,
    information: Information = None,
    overrides: Overrides = None,
    details: Details = False,
    json: Json = False,
) -> None:
    """Train one agent, and set its levels beside the optimal ones."""
    import flowline_agents as agents

    with progress_bars() as show:
        run = agents.train(
            line,
            algo,
            out=out,
            seed=seed,
            steps=parse_steps(steps),
            information=information,
            overrides=overrides,
            on_progress=show,
        )
    print_run(run, None, details, json)
    if run.buffer_note:
        note(run.buffer_note)
    tell(f"Wrote {out}")


def evaluate(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run, or of a whole comparison.")],
    model: Annotated[
        bool, Option(help="Score a run's saved model, and not its table. Unpickling that can run any code.")
    ] = False,
    details: Details = False,
    json: Json = False,
) -> None:
    """Score a run again, or every run of a comparison. The status is 1 if any differs from its record."""
    from flowline_agents import load_run, verify
    from flowline_agents.runs.differences import difference
    from flowline_agents.runs.run_folder import MANIFEST

    if (folder / MANIFEST).exists():
        if model:
            raise InputError(
                f"model: {folder} is a whole comparison; give one of its runs/LINE/AGENT/seed-N folders"
            )
        differences = verify(folder)
        print_verification(differences, json)
        raise typer.Exit(any(found for _, found in differences))
    run = load_run(folder)
    score = run.evaluate(load_model=model)
    is_stored = run.has_memory and not (model and run.has_model and not run.model_note)
    print_run(run, None if is_stored else score, details, json)
    if is_stored:
        note("This agent has memory, so these are the estimates that were stored. --model makes new ones.")
    elif model and (run.model_note or not run.has_model):
        note(
            f"This is the score of the run's table: {run.model_note or 'it has no Stable-Baselines3 model'}."
        )
    if found := difference(run, score):
        tell(f"{folder} differs from its record: {found}")
        raise typer.Exit(1)


def compare(
    context: typer.Context,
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
        list[str] | None, Option(help=f"Any of {_ALGORITHMS}.  [default: sb3-ppo,sb3-dqn]")
    ] = None,
    seeds: Annotated[
        list[str] | None, Option("--seeds", "--seed", help="As in 3, 0,1,2 or 0-4.  [default: 0]")
    ] = None,
    steps: Steps = None,
    information: Information = None,
    overrides: Overrides = None,
    resume: Annotated[
        bool, Option("--resume", help="Your word that the folder's runs of your own agents are still theirs.")
    ] = False,
    processes: Annotated[int | None, Option(help="Local processes.  [default: one for each core]")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    details: Details = False,
    json: Json = False,
) -> None:
    """Train agents, ours or yours, score them against the optimum, and write a report."""
    import flowline_agents as agents

    try:
        with progress_bars() as show:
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
                resume=resume,
                on_progress=show,
            )
    except KeyboardInterrupt:
        arguments = context.obj if resume else [*context.obj, "--resume"]
        command = shlex.join(["flowline", *arguments])
        tell(f"Interrupted. Finished runs are kept in {out}. This does the rest:\n{command}")
        raise typer.Exit(130) from None
    for buffer_note in dict.fromkeys(run.buffer_note for run in results.runs if run.buffer_note):
        note(buffer_note)
    print_comparison(results, details, json)
    if results.failures:
        raise typer.Exit(1)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A comparison's folder.")],
    shown: Annotated[
        list[str] | None,
        Option(
            "--agents", "--algo", help='The agents to show, as in mine,"published sb3-ppo".  [default: all]'
        ),
    ] = None,
    lines: Annotated[
        list[str] | None,
        Option(help="The lines to show, or groups of them, as in routes,one-failure.  [default: all]"),
    ] = None,
    export: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Also write a paper's files: main table, thresholds, curves and data."),
    ] = None,
    export_all: Annotated[
        bool, Option("--export-all", help="Export every other table and plot of the report too.")
    ] = False,
    details: Details = False,
    json: Json = False,
) -> None:
    """Rebuild a comparison's report from its stored runs, without loading a model."""
    import flowline_agents as agents

    results = agents.report(
        folder,
        agents=split(shown) if shown else None,
        lines=split(lines) if lines else None,
        export=export,
        export_all=export_all,
    )
    print_comparison(results, details, json)
    if export:
        tell(f"Wrote the files for a paper to {export}")
