"""`flowline train`, `evaluate`, `compare`, `report` and `record`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from flowline_cli.options import (
    Information,
    Json,
    LineArgument,
    Overrides,
    Steps,
    parse_seeds,
    parse_steps,
    split,
)
from flowline_cli.output import note, print_definitions, print_json, print_table, progress_bars, say, tell
from flowline_gym import InputError, load_line
from flowline_gym.lines.catalog import DEFAULT_LINE

_ALGORITHMS = (
    "sb3-ppo, sb3-dqn, sb3-a2c, sb3-recurrent-ppo, sb3-maskable-ppo, stock-ppo, stock-dqn, model-ppo, "
    "model-dqn, simulator-ppo, simulator-dqn, q-learning, a name from --overrides, "
    "or file.py:name for your own Agent"
)


def train(
    out: Annotated[Path, Option(help="A new folder for the run.")],
    line: LineArgument = DEFAULT_LINE,
    algo: Annotated[
        str, Option(help=f"One of {_ALGORITHMS}. The default is simulator-ppo, by its old name.")
    ] = "ppo",
    seed: Annotated[int, Option(help="For the agent and its envs.")] = 0,
    steps: Steps = None,
    information: Information = None,
    overrides: Overrides = None,
    json: Json = False,
) -> None:
    """Train one agent, and score it."""
    import flowline_agents as agents

    _note_old_names([algo])
    with progress_bars() as show:
        run = agents.train(
            line,
            algo,
            out=out,
            seed=seed,
            steps=parse_steps(steps),
            information=information,
            overrides=overrides,
            fit_buffers=True,
            on_progress=show,
        )
    _print_score(run.score, run, json)
    if run.buffer_note:
        note(run.buffer_note)
    tell(f"Wrote {out}")


def _note_old_names(names: list[str]) -> None:
    from flowline_agents.runs.overrides import renaming_notes

    for sentence in renaming_notes(names):
        note(sentence)


def evaluate(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    model: Annotated[
        bool, Option(help="Unpickle the model, which can run any code; or score policy.csv.")
    ] = True,
    json: Json = False,
) -> None:
    """Reload a run, and score it."""
    from flowline_agents import load_run

    run = load_run(folder)
    _print_score(run.evaluate(load_model=model).to_dict(), run, json)


def _print_score(score: dict[str, Any], run: Any, json: bool) -> None:
    from flowline_baselines.digits import percent, score_text, values

    usage = {"track": run.track, "steps_taken": run.steps_taken, "learning_regret": run.learning_regret}
    if json:
        print_json({**score, **usage})
        return
    first = dict.fromkeys(["gap", "score", "steps_taken"])
    shown = {**first, **score, **usage, "value": f"{score['value']:.10g}"}
    shown |= {key: percent(score[key]) for key in ("gap", "cost_gap", "attainable_gap")}
    shown["score"] = score_text(_score_of(shown.pop("information_captured"), score, run))
    if "levels" in score:
        levels = ["–" if level is None else str(level) for level in score["levels"]]
        shown["levels"] = " ".join(levels[:16]) + (" …" if len(levels) > 16 else "")
    if "interval" in score:
        shown["interval"] = " to ".join(values(score["interval"]))
    print_table(["measure", "figure"], [(name.replace("_", " "), value) for name, value in shown.items()])


def _score_of(with_full_information: float | None, measures: dict[str, Any], run: Any) -> float:
    """The score that a report would give. In the usual case the run has it, and no rule is searched for."""
    from flowline_agents.reports.reference_scores import scale_of
    from flowline_agents.reports.scores import score_of
    from flowline_baselines.solvers.methods import optimum

    information = run.settings["information"]
    if information == "full" and with_full_information is not None:
        return with_full_information
    return score_of(measures, scale_of(optimum(run.line), information))


def compare(
    out: Annotated[Path, Option(help="The folder for runs and reports. Finished runs in it are kept.")],
    lines: Annotated[
        list[str] | None,
        Argument(
            metavar="[LINE]...",
            help=(
                'Built-in names, files, "ladder", or one of its groups: basic-lines, unseen-lines, '
                "routes, hidden-types, plant-scale."
            ),
        ),
    ] = None,
    algo: Annotated[
        list[str] | None, Option(help=f"Any of {_ALGORITHMS}. By default, the two simulator agents.")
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
    json: Json = False,
) -> None:
    """Train agents, ours or yours, score them against the optimum, and write a report."""
    import flowline_agents as agents

    _note_old_names(split(algo or []))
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
                fit_buffers=True,
                on_progress=show,
            )
    except KeyboardInterrupt:
        tell(f"Interrupted. Finished runs are kept in {out}, and the same command does the rest.")
        raise typer.Exit(130) from None
    _print_results(results, json)
    if results.failures:
        raise typer.Exit(1)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A comparison's folder.")], json: Json = False
) -> None:
    """Rebuild a comparison's report from its stored runs, without loading a model."""
    import flowline_agents as agents

    _print_results(agents.report(folder), json)


def _print_results(results: Any, json: bool) -> None:
    if json:
        print_json(results.to_dict())
    else:
        _print_report(results)
    for title, reason in results.failures.items():
        tell(f"Failed: {title}: {reason.strip().splitlines()[-1]}")
    tell(f"Report: {results.path / 'report.html'}")


def _print_report(results: Any) -> None:
    """The verdicts, the tables, and last what their words mean."""
    from flowline_agents.reports.glossary import definitions
    from flowline_agents.reports.text_tables import line_tables, overall_table, remarks
    from flowline_agents.reports.verdicts import leading_sentences

    shown = []
    for sentence in leading_sentences(results.lines, results.overall).values():
        say(f"{sentence}\n")
    if len(results.lines) > 1 and results.overall:
        say("All lines")
        shown.append(overall_table(results.overall))
        print_table(*shown[-1])
    for line in results.lines:
        say(line["name"])
        for table in line_tables(line):
            print_table(*table)
            shown.append(table)
        for remark in remarks(line):
            say(f"Note: {remark}\n")
    print_definitions(definitions(shown))


def record(
    dataset: Annotated[str, Option(help="The Minari id to create, such as flowline/optimal-v0.")],
    line: Annotated[
        str | None, Argument(metavar="[LINE]", help="A built-in name or a file; by default a run's own.")
    ] = None,
    policy: Annotated[
        str, Option(help="optimal, simple (the simple rule), random, or a run folder.")
    ] = "optimal",
    epsilon: Annotated[float, Option(help="The chance of a random action in each step.")] = 0.0,
    episodes: Annotated[int, Option(help="How many to record.")] = 100,
    steps: Annotated[int, Option(help="The length of each episode.")] = 1000,
    seed: Annotated[int, Option(help="For the env and the random actions.")] = 0,
    observation: Annotated[str, Option(help="features, state or index.")] = "features",
    json: Json = False,
) -> None:
    """Record an offline data set with Minari."""
    from flowline_agents import load_run
    from flowline_baselines import fit_buffer, solve
    from flowline_baselines.datasets import record_dataset
    from flowline_baselines.rules.baseline_policies import simple_rule

    loaded, name = load_line(line or DEFAULT_LINE), policy
    chosen: Any
    if policy in ("optimal", "random", "simple", "static"):  # the last is an old name
        solution = solve(loaded := fit_buffer(loaded, note))
        chosen = simple_rule(solution)[1].policy if policy in ("simple", "static") else solution.policy
        epsilon = 1.0 if policy == "random" else epsilon
    elif Path(policy).is_dir():
        run = load_run(policy)
        if line and loaded not in (run.line, run.buffer_note and run.line.updated({"max_jobs": None})):
            raise InputError(f"line: {policy} was trained on another line; leave LINE out")
        loaded, chosen, name = run.line, run.table(), run.agent
    else:
        raise InputError(f"policy: {policy!r} is not optimal, simple, random or a run folder")
    made = record_dataset(
        dataset,
        chosen,
        loaded,
        episodes=episodes,
        steps=steps,
        epsilon=epsilon,
        seed=seed,
        policy_name=name,
        observation=observation,
    )
    value, counts = made.storage.metadata["policy_value"], (int(made.total_episodes), int(made.total_steps))
    if json:
        print_json({"dataset": dataset, "episodes": counts[0], "steps": counts[1], "policy_value": value})
    else:
        say(f"Recorded {dataset}: {counts[0]} episodes, {counts[1]} steps, policy value {value:.9g}")
