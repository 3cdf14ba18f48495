"""One run's figures, laid out as a comparison's line, so that it is shown in the same way."""

from dataclasses import replace
from typing import Any

from flowline_agents.reports.figures import add_horizon, add_policy_figures, line_figures, run_figures
from flowline_agents.reports.reference_scores import brief_reference_scores
from flowline_agents.runs.run_folder import Run
from flowline_baselines import Score, check_policy


def line_of_run(run: Run, fresh: Score | None = None) -> dict[str, Any]:
    """The entry of a line with this run alone. A `fresh` score takes the place of the stored one."""
    if fresh:
        checks = [vars(check) for check in check_policy(fresh)]
        run = replace(run, score=fresh.to_dict(), checks=checks)
    known = brief_reference_scores(run.line, run.settings["information"])
    line = line_figures(run.line_name, run.line, known, [(run, run_figures(run, known, None))], {})
    (agent,) = line["agents"]
    add_policy_figures(line, agent, run, fresh or (run.table_score() if run.has_table else None))
    if not fresh:  # a reader has met this when the run was made, and it takes another solve
        add_horizon(line, agent, run)
    return line
