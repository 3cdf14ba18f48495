"""Making the record of a line from the stored runs on it."""

from dataclasses import replace
from typing import Any

from flowline_agents.results.baselines import brief_baselines
from flowline_agents.results.horizons import horizon_of
from flowline_agents.results.levels import learned_policy, levels_off, shape_of
from flowline_agents.results.published import published_beside, published_on
from flowline_agents.results.records import AgentResult, Baselines, LineResult, RunResult
from flowline_agents.results.scores import score_of
from flowline_agents.results.seeds import agent_result
from flowline_agents.results.statistics import steps_to_pass
from flowline_agents.runs.curve import Checkpoint
from flowline_agents.runs.differences import difference
from flowline_agents.runs.run_folder import Run
from flowline_baselines import Score, check_policy
from flowline_baselines.paper.policy_shape import Check
from flowline_baselines.solvers.methods import optimum
from flowline_gym import InputError


def line_result(
    name: str,
    baselines: Baselines,
    runs: list[Run],
    failed_seeds: dict[str, list[int]],
    settings: dict[str, dict[str, Any]],
) -> LineResult:
    """Build a line's record from its stored runs. A run whose table has changed is refused."""
    runs, agents = list(map(checked_against_its_table, runs)), []
    for own in _by_agent(runs):
        typical = median_run(own)
        records = [run_result(run, baselines, run.checkpoints()) for run in own]
        agent = _agent(typical, records, baselines, typical.recorded_score() if typical.has_table else None)
        agent = agent.model_copy(update={"settings": settings.get(agent.name, {})})
        agents.append(_with_horizon(agent, typical, baselines))
    return with_agents(name, baselines, agents, failed_seeds)


def line_of_run(run: Run, fresh: Score | None = None) -> LineResult:
    """Build a line's record from one run. A `fresh` score, if given, takes the place of the stored one."""
    baselines = brief_baselines(run.line, run.settings["information"])
    run = replace(run, score=fresh.to_dict(), checks=_checks_of(fresh)) if fresh else run
    table_score = fresh or (run.recorded_score() if run.has_table else None)
    agent = _agent(run, [run_result(run, baselines, [])], baselines, table_score)
    # A reader has met the horizon when the run was made, and it takes another solve.
    return with_agents(
        run.line_name, baselines, [agent if fresh else _with_horizon(agent, run, baselines)], {}
    )


def with_agents(
    name: str, baselines: Baselines, agents: list[AgentResult], failed_seeds: dict[str, list[int]]
) -> LineResult:
    """Build a line's record from its agents' records, and add the published agents to compare them with."""
    published = published_on(baselines.line, {agent.information for agent in agents} or {"full"})
    return LineResult(
        **{field: getattr(baselines, field) for field in Baselines.model_fields},
        name=name,
        agents=agents,
        published=published_beside(published, agents),
        published_curve=published,
        failed_seeds=failed_seeds,
    )


def run_result(run: Run, baselines: Baselines, checkpoints: list[Checkpoint]) -> RunResult:
    """Build one run's record from its stored figures, without reading its files."""
    information, solution, metrics = run.settings["information"], optimum(run.line), run.score
    if "cost_gap" not in metrics:  # the first release stored only the plain gap
        score = Score(metrics["value"], "exact", solution, information=information)
        metrics = metrics | {"cost_gap": score.cost_gap, "attainable_gap": score.attainable_gap}
    levels, best = metrics.get("levels") and tuple(metrics["levels"]), baselines.optimum.levels
    off = None if run.has_memory else levels_off(solution, levels, best)
    saw_more = metrics["attainable_gap"] is None
    return RunResult(
        **metrics,
        **shape_of(Check(**check) for check in run.checks),
        seed=run.seed,
        information=information,
        score=score_of(metrics["gap"], baselines.scales[information], saw_more=saw_more),
        steps=run.settings["steps"],
        steps_taken=run.steps_taken,
        track=run.track,
        reward=run.reward,
        simulator_uses=run.simulator_uses,
        learning_regret=run.learning_regret,
        optimal_levels=None if run.has_memory else levels == best or off == 0,
        levels_off=off,
        steps_to_pass_static=steps_to_pass(checkpoints, baselines.simple_rule(information).value),
        cpu_seconds=run.cpu_seconds,
        gamma=run.gamma,
        checkpoints=checkpoints,
    )


def median_run(runs: list[Run]) -> Run:
    """The run with the median gap; of an even number, the worse of the middle two."""
    return sorted(runs, key=lambda run: run.score["gap"])[len(runs) // 2]


def _by_agent(runs: list[Run]) -> list[list[Run]]:
    names = dict.fromkeys(run.agent for run in runs)
    return [[run for run in runs if run.agent == name] for name in names]


def checked_against_its_table(run: Run) -> Run:
    """The run, scored again from its table if the checksum does not match or a figure is missing."""
    if run.table_is_as_scored and (run.has_memory or "pausing_gap" in run.score):
        return run
    fresh = run.evaluate()
    if found := difference(run, fresh, only_its_value=True):
        raise InputError(
            f"{run.path}: its table has changed since it was scored: {found}. Put the table back, or "
            "delete this run's folder and train it again"
        )
    if run.has_memory:
        return run
    of_today = fresh.measures(["levels", "pausing_gap"])
    return replace(run, score=run.score | of_today, checks=_checks_of(fresh))


def _checks_of(score: Score) -> list[dict[str, Any]]:
    return [vars(check) for check in check_policy(score)]


def _agent(
    typical: Run, runs: list[RunResult], baselines: Baselines, table_score: Score | None
) -> AgentResult:
    """Build an agent's record from its runs.

    Its levels come from `table_score`, which is the `typical` run's.
    """
    policy, levels = None, typical.score.get("levels")
    if table_score and levels:
        estimated = tuple(levels) if typical.has_memory else None
        best = baselines.optimum.levels or ()
        policy = learned_policy(table_score, typical.seed, estimated, baselines.optimal_policy, best)
    return agent_result(typical.agent, runs, shown_name=typical.shown_name, policy=policy)


def _with_horizon(agent: AgentResult, run: Run, baselines: Baselines) -> AgentResult:
    horizon = horizon_of(run.line, run.gamma, run.reward, baselines.scales[agent.information])
    return agent.model_copy(update={"horizon": horizon})
