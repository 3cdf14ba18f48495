"""Printing a run's or a comparison's results: the answer first, and the rest only with `--details`."""

from typing import Any

from flowline_cli.output import print_blocks, print_definitions, print_json, print_table, say


def print_comparison(results: Any, details: bool) -> None:
    """Print a `Results`. The details end with what their words mean."""
    from flowline_agents.reports.answer import answer_blocks, detail_blocks
    from flowline_agents.reports.glossary import definitions

    blocks = answer_blocks(results.lines, results.overall)
    if details:
        blocks += detail_blocks(results.lines, results.overall)
    print_blocks(blocks)
    if details:
        say()
        print_definitions(definitions(block for block in blocks if not isinstance(block, str)))


def print_run(run: Any, fresh_score: Any, details: bool, json: bool) -> None:
    """Print a `Run`, with a fresh `Score` in place of its stored one if there is one."""
    from flowline_agents.reports.answer import answer_blocks
    from flowline_agents.reports.run_answer import line_of_run

    score = fresh_score.to_dict() if fresh_score else run.score
    usage = {"track": run.track, "steps_taken": run.steps_taken, "learning_regret": run.learning_regret}
    if json:
        print_json({**score, **usage})
        return
    line = line_of_run(run, fresh_score)
    print_blocks(answer_blocks([line], []))
    if details:
        _print_measures({**score, **usage}, line)


def _print_measures(measures: dict[str, Any], line: dict[str, Any]) -> None:
    from flowline_agents.reports.measures import ATTAINABLE_GAP, COST_GAP, GAP, plain_gap
    from flowline_baselines.digits import outwards, score_text

    gaps = (GAP, COST_GAP, ATTAINABLE_GAP) if plain_gap(line) is GAP else (plain_gap(line),)
    shown: dict[str, Any] = {gap.title: gap.cell(measures) for gap in gaps}
    shown["score"] = score_text(line["agents"][0]["score"])
    left_out = ("gap", "cost_gap", "attainable_gap", "information_captured", "levels")
    shown |= {name.replace("_", " "): value for name, value in measures.items() if name not in left_out}
    shown["value"] = f"{measures['value']:.10g}"
    if "interval" in measures:
        shown["interval"] = " to ".join(f"{end:.8g}" for end in outwards(measures["interval"], 8))
    print_table(["measure", "figure"], shown.items())
