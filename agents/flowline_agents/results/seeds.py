"""Several runs as one record: medians, ranges and how the runs were made."""

from collections.abc import Sequence
from statistics import median
from typing import Any

from flowline_agents.results.records import AgentResult, RunResult
from flowline_agents.results.statistics import mean_over_lines, median_interval, median_steps

_MEDIANS = (
    "value",
    "gap",
    "cost_gap",
    "attainable_gap",
    "pausing_gap",
    "information_captured",
    "score",
    "worst_regret",
    "throughput",
    "work_in_progress",
    "cycle_time",
    "shortfall",
    "learning_regret",
)


def agent_result(name: str, runs: list[RunResult], **others: Any) -> AgentResult:
    """Build an agent's record on one line from its runs. A metric that any run lacks has no median."""
    medians = {metric: median(values) for metric in _MEDIANS if (values := _of_every_run(runs, metric))}
    return AgentResult(
        name=name,
        information=runs[0].information,
        runs=runs,
        steps_to_pass_static=median_steps([run.steps_to_pass_static for run in runs]),
        **medians,
        **pooled([runs]),
        **others,
    )


def pooled(by_line: Sequence[Sequence[RunResult]]) -> dict[str, Any]:
    """The fields that an agent has on one line and over several: its training, and the spread of its gaps.

    Runs count as on the plain track, as on reward (1), or as exact, only if all of them are.
    """
    runs = [run for on_line in by_line for run in on_line]
    gaps, taken = [run.gap for run in runs], _of_every_run(runs, "steps_taken")
    ranges = {metric: _of_every_run(runs, metric) for metric in ("gap", "cost_gap", "attainable_gap")}
    return {
        "seeds": len(runs),
        "steps": runs[0].steps,
        "steps_taken": max(taken, default=None),
        "track": next((run.track for run in runs if run.track != "plain"), "plain"),
        "reward": next((run.reward for run in runs if run.reward != "expected"), "expected"),
        "method": next((run.method for run in runs if run.is_estimate), "exact"),
        **{f"{metric}_range": (min(each), max(each)) if each else None for metric, each in ranges.items()},
        "gap_iqm": mean_over_lines([gaps]),
        "gap_interval": median_interval([[run.gap for run in on_line] for on_line in by_line]),
        "gap_median": median(gaps),
        "gap_worst": max(gaps),
    }


def _of_every_run(runs: Sequence[RunResult], metric: str) -> list[Any]:
    """One metric of each run; an empty list if any run lacks it."""
    values = [getattr(run, metric) for run in runs]
    return [] if None in values else values
