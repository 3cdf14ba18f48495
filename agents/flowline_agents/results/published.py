"""Our own results on the benchmark, which ship with the package."""

import json
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import resources
from statistics import median
from typing import Any

from flowline_agents.results.records import SLACK, AgentResult, OverallResult, RunResult, Training
from flowline_agents.results.seeds import agent_result
from flowline_agents.runs.curve import Checkpoint
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

# The agents that reports set beside a user's, in this order.
ENTRANTS = (
    "sb3-ppo",
    "sb3-dqn",
    "shaped-ppo",
    "shaped-dqn",
    "sb3-a2c",
    "sb3-recurrent-ppo",
    "sb3-maskable-ppo",
    "lagrangian-ppo",
    "model-ppo",
    "model-dqn",
    "reference",
    "simulator-ppo",
    "simulator-dqn",
)
PPO_AND_DQN = ("sb3-ppo", "sb3-dqn", "shaped-ppo", "shaped-dqn", "lagrangian-ppo")


def published_results() -> dict[str, Any]:
    """Our own results on the benchmark, which ship with the package.

    Returns:
        Plain data: the `runs`, the `lines`, the `agents`' settings and the package `versions`. A run's
            `agent` is the name that it was made under, and `name` is today's. Its `steps` is its budget, and
            `budgets` has the settings of agents that fit themselves to theirs. Its `levels` are None if they
            were not kept. A run may have its `processor`, and a `curve` of (steps, gap). Beside that,
            `curve_levels` has the levels at each point, and on a target `curve_flows` has the throughput and
            the inventory.
    """
    return json.loads(resources.files(__package__).joinpath("published.json").read_bytes())


def published_agents(runs: Iterable[dict[str, Any]]) -> list[AgentResult]:
    """A record for each agent, mode of information and budget among the published runs on one line."""
    groups: dict[tuple[str, str, int], list[RunResult]] = {}
    for run in runs:
        record = RunResult(**run, checkpoints=_checkpoints(run))
        groups.setdefault((run["name"], run["information"], run["steps"]), []).append(record)
    return [_published_agent(group, name) for (name, _, _), group in groups.items()]


def with_common_seeds(by_line: Sequence[AgentResult]) -> list[AgentResult]:
    """A published agent on several lines, with only the seeds that all of them have.

    The default line has more seeds than the others, and a figure over many lines needs the same on each.
    """
    common = set.intersection(*({run.seed for run in agent.runs} for agent in by_line)) if by_line else set()
    return [
        _published_agent([run for run in agent.runs if run.seed in common], agent.name)
        if agent.seeds > len(common)
        else agent
        for agent in by_line
    ]


def _published_agent(runs: list[RunResult], name: str) -> AgentResult:
    return agent_result(name, runs, curve=_median_curve(runs), is_published=True)


def _checkpoints(run: dict[str, Any]) -> list[Checkpoint]:
    curve = run.get("curve") or []
    levels, flows = (
        run.get("curve_levels") or [None] * len(curve),
        run.get("curve_flows") or [()] * len(curve),
    )
    return [
        Checkpoint(steps, None, gap, run["method"], at_point, *flow)
        for (steps, gap), at_point, flow in zip(curve, levels, flows, strict=True)
    ]


def _median_curve(runs: list[RunResult]) -> list[tuple[int, float]] | None:
    """(steps, median gap) at each checkpoint that all the runs have."""
    gaps = [{point.steps: point.gap for point in run.checkpoints} for run in runs]
    shared = sorted(set.intersection(*map(set, gaps)))
    return [(steps, median(each[steps] for each in gaps)) for steps in shared] or None


@cache
def _entrants_by_line() -> dict[BaseLine, list[dict[str, Any]]]:
    published = published_results()
    entered = [run for run in published["runs"] if run["ladder"]]
    entered.sort(key=lambda run: (ENTRANTS.index(run["name"]), run["steps"]))
    return {
        load_line(each["line"]): [run for run in entered if run["line"] == name]
        for name, each in published["lines"].items()
    }


def published_on(line: BaseLine, information: set[str]) -> list[AgentResult]:
    """The published agents on a line with exactly these fields, under any of these modes of information."""
    return published_agents(
        run for run in _entrants_by_line().get(line, ()) if run["information"] in information
    )


def fair_rivals(published: Iterable[AgentResult], track: str, information: str) -> list[AgentResult]:
    """The published agents with the same information. Simulator agents are kept only for that track."""
    return [
        each
        for each in published
        if each.information == information and (each.track != "simulator" or track == "simulator")
    ]


def is_ppo_or_dqn_like(published: AgentResult | OverallResult, agent: Training) -> bool:
    """Whether a published agent is a PPO or DQN that trained on the same reward as `agent`."""
    return published.name in PPO_AND_DQN and (published.reward == "shaped") == (agent.reward == "shaped")


def is_same_budget(steps: int, other: int) -> bool:
    """Whether two budgets differ by no more than whole rollouts may make them."""
    return max(steps, other) <= SLACK * min(steps, other)


def least_covering(budgets: Iterable[int], steps: int) -> int | None:
    """The least of some published budgets that is not clearly below `steps`; None if all are."""
    return min((budget for budget in budgets if SLACK * budget >= steps), default=None)


def published_beside(published: Sequence[AgentResult], agents: Iterable[AgentResult]) -> list[AgentResult]:
    """Choose the published agents, and their budgets, to compare some agents with.

    For each agent and each of ours, that is the least budget that covers the agent's. Past the last it is
    our best, and `outspent_by` names the agent.
    """
    outspent: dict[int, list[str]] = {}  # by the id of each to show
    for agent in agents:
        fair = fair_rivals(published, agent.track, agent.information)
        for name in dict.fromkeys(each.name for each in fair):
            by_budget = {each.steps: each for each in fair if each.name == name}
            if budget := least_covering(by_budget, agent.budget):
                outspent.setdefault(id(by_budget[budget]), [])
            else:
                best = min(by_budget.values(), key=lambda each: (each.gap, -each.steps))
                outspent.setdefault(id(best), []).append(agent.name)
    return [
        each.model_copy(update={"outspent_by": outspent[id(each)]})
        for each in published
        if id(each) in outspent
    ]
