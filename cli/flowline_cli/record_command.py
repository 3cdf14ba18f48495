"""`flowline record`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from flowline_cli.options import Json
from flowline_cli.output import note, print_json, say
from flowline_gym import InputError, load_line
from flowline_gym.lines.catalog import DEFAULT_LINE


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
    steps: Annotated[
        int, Option(help="Of each episode. On a long-run line, the next goes on from there.")
    ] = 1000,
    seed: Annotated[int, Option(help="For the env and the random actions.")] = 0,
    observation: Annotated[str, Option(help="features, state or index.")] = "features",
    reward: Annotated[str, Option(help="expected, which is reward (1); sampled; or shaped.")] = "expected",
    start_empty: Annotated[
        bool, Option("--start-empty", help="Start every episode from the empty line, on a long-run line too.")
    ] = False,
    json: Json = False,
) -> None:
    """Record an offline data set with Minari."""
    from flowline_agents import load_run
    from flowline_baselines import fit_buffer, solve
    from flowline_baselines.datasets import record_dataset
    from flowline_baselines.rules.baseline_policies import simple_rule

    loaded, name = load_line(line or DEFAULT_LINE), policy
    chosen: Any
    if policy in ("optimal", "random", "simple"):
        solution = solve(loaded := fit_buffer(loaded, note))
        chosen = simple_rule(solution)[1].policy if policy == "simple" else solution.policy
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
        reward=reward,
        start_empty=start_empty,
    )
    value, counts = made.storage.metadata["policy_value"], (int(made.total_episodes), int(made.total_steps))
    if json:
        print_json({"dataset": dataset, "episodes": counts[0], "steps": counts[1], "policy_value": value})
    else:
        say(f"Recorded {dataset}: {counts[0]} episodes, {counts[1]} steps, policy value {value:.9g}")
