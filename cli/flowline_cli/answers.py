"""Printing a run's or a comparison's results: the answer first, and the rest only with `--details`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from flowline_cli.output import print_definitions, print_json, print_table, say, tell
from flowline_gym.wording import counted

if TYPE_CHECKING:  # these are slow to import, and most commands need none of them
    from flowline_agents import Results, Run
    from flowline_agents.reporting.cells import Block
    from flowline_agents.results.records import LineResult
    from flowline_agents.runs.comparison_folder import RunKey
    from flowline_baselines import Score


def print_comparison(results: Results, details: bool, json: bool) -> None:
    """The details end with what their words mean."""
    from flowline_agents.reporting.glossary import definitions
    from flowline_agents.reporting.render.terminal import screens

    if json:
        print_json(results.to_dict())
    else:
        first, rest = screens(results.records)
        print_blocks(first)
        if details:
            print_blocks([*rest, ""])
            print_definitions(definitions(block for block in (*first, *rest) if not isinstance(block, str)))
    for title, reason in results.failures.items():
        tell(f"Failed: {title}: {reason.strip().splitlines()[-1]}")
    more = "" if details or json else " (--details prints more here)"
    tell(f"Report: {results.path / 'report.html'}{more}")


def print_run(run: Run, fresh: Score | None, details: bool, json: bool) -> None:
    """A `fresh` score takes the place of the stored one."""
    from flowline_agents.reporting.render.terminal import line_screen
    from flowline_agents.results.lines import line_of_run

    usage = {"track": run.track, "steps_taken": run.steps_taken, "learning_regret": run.learning_regret}
    metrics = (fresh.to_dict() if fresh else run.score) | usage | {"reward": run.reward}
    if json:
        print_json(metrics)
        return
    line = line_of_run(run, fresh)
    print_blocks(line_screen(line))
    if details:
        _print_metrics(metrics, line)


def print_verification(differences: list[tuple[Run | RunKey, str | None]], json: bool) -> None:
    """Which of a comparison's runs differ from their records."""
    from flowline_agents.runs.run_folder import Run, run_title

    if json:
        names = ("line", "agent", "seed", "difference")
        rows = ((run.line_name, run.agent, run.seed, difference) for run, difference in differences)
        print_json({"runs": [dict(zip(names, row, strict=True)) for row in rows]})
        return
    differing = [(run, difference) for run, difference in differences if difference]
    estimates = sum(isinstance(run, Run) and run.has_memory for run, _ in differences)
    total = counted(len(differences), "run")
    say(f"Of {total} checked against their tables, {len(differing) or 'none'} differed from the record.")
    for run, difference in differing:
        say(f"- {run_title(run.line_name, run.agent, run.seed)}: {difference}")
    if estimates:
        say(
            "A table cannot give the score of an agent with memory, "
            f"so {estimates} had only their files checked."
        )


def print_blocks(blocks: Iterable[Block]) -> None:
    """A report's paragraphs and tables, in order."""
    for block in blocks:
        if isinstance(block, str):
            say(block)
            continue
        print_table(block.header, block.rows, spaced=False)
        for meaning in block.legend:
            say(meaning)


def _print_metrics(metrics: dict[str, Any], line: LineResult) -> None:
    from flowline_agents.reporting.measures import ATTAINABLE_GAP, COST_GAP, GAP, plain_gap
    from flowline_baselines.digits import outwards, score_text

    (agent,) = line.agents
    gaps = (GAP, COST_GAP, ATTAINABLE_GAP) if plain_gap(line) is GAP else (plain_gap(line),)
    shown: dict[str, Any] = {gap.title: gap.cell(agent) for gap in gaps} | {"score": score_text(agent.score)}
    shown["pausing gap"] = plain_gap(line)._replace(field="pausing_gap").cell(agent)
    left_out = ("gap", "cost_gap", "attainable_gap", "pausing_gap", "information_captured", "levels")
    shown |= {name.replace("_", " "): value for name, value in metrics.items() if name not in left_out}
    shown["value"] = f"{metrics['value']:.10g}"
    if "interval" in metrics:
        shown["interval"] = " to ".join(f"{end:.8g}" for end in outwards(metrics["interval"], 8))
    print_table(["metric", "value"], shown.items())
