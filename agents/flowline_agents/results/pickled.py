"""The lines of a pickled `Results` as records, without its folder."""

from typing import Any

from flowline_agents.results.baselines import find_baselines
from flowline_agents.results.lines import run_result, with_agents
from flowline_agents.results.records import LineResult, RuleResult
from flowline_agents.results.seeds import agent_result
from flowline_agents.runs.run_folder import Run
from flowline_gym import load_line


def line_from_pickle(stored: dict[str, Any], all_runs: list[Run]) -> LineResult:
    """Rebuild one line's record from a pickle.

    If the pickle lacks the score's scales, they are found anew.
    """
    if "optimal_policy" in stored:
        return LineResult(**stored)
    runs = {(run.agent, run.seed): run for run in all_runs if run.line_name == stored["name"]}
    found = find_baselines(load_line(stored["line"]), {run.settings["information"] for run in runs.values()})
    best, *rules = found.baselines
    known = {rule.name for rule in found.baselines}
    others = [RuleResult(**rule) for rule in stored["baselines"] if rule["name"] not in known]
    baselines = found.model_copy(update={"baselines": [best, *others, *rules], "notes": stored["notes"]})
    agents = []
    for agent in stored["agents"]:
        own = [runs[agent["name"], row["seed"]] for row in agent["runs"]]
        records = [
            run_result(run, baselines, []).model_copy(
                update={"steps_to_pass_static": row["steps_to_pass_static"]}
            )
            for run, row in zip(own, agent["runs"], strict=True)
        ]
        agents.append(agent_result(agent["name"], records, shown_name=own[0].shown_name))
    return with_agents(stored["name"], baselines, agents, stored.get("failed_seeds", {}))
