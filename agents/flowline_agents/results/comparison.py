"""The typed results of a whole comparison, gathered from its folder."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, TypeVar

from flowline_agents.benchmark import GROUPS, LADDER
from flowline_agents.results.baselines import saved_baselines, saved_or_found
from flowline_agents.results.lines import line_result, median_run
from flowline_agents.results.published import (
    PPO_AND_DQN,
    is_ppo_or_dqn_like,
    is_same_budget,
    published_beside,
)
from flowline_agents.results.records import AgentResult, Improvement, LineResult, OverallResult
from flowline_agents.results.scores import (
    Column,
    columns_of,
    have_same_seeds,
    on_common_seeds,
    overall_result,
    published_columns,
    score_matrix,
)
from flowline_agents.results.settings import chosen_settings
from flowline_agents.results.statistics import LEAST_SEEDS, improvement_interval, probability_of_improvement
from flowline_agents.runs.comparison_folder import RESULTS_FILE, read_manifest, stored_runs
from flowline_agents.runs.run_folder import Run, run_title
from flowline_baselines.progress import tell_progress
from flowline_gym import InputError, load_line
from flowline_gym.errors import require_choice

_Agent = TypeVar("_Agent", AgentResult, OverallResult)

_PUBLISHED = "published "  # begins the name of one of our published agents


@dataclass(frozen=True)
class ComparisonResult:
    """All the lines and runs of a comparison. Every table, sentence and plot of a report is made from it."""

    lines: list[LineResult]
    runs: list[Run] = field(repr=False)
    failures: dict[str, str] = field(default_factory=dict)  # by run title, the reason
    published_are_chosen: bool = False  # by name, so that all of them count as rivals

    @cached_property
    def overall(self) -> list[OverallResult]:
        """A summary over all lines, for each agent that has a finished run."""
        names = dict.fromkeys(agent.name for line in self.lines for agent in line.agents)
        return [overall_result(name, self.lines) for name in names]

    @cached_property
    def published_overall(self) -> list[OverallResult]:
        """A summary over all lines, for each published agent that any agent is compared with."""
        rivals = (rival for agent in self.overall for rival in agent.published)
        return list({(rival.name, rival.steps, *rival.scores): rival for rival in rivals}.values())

    @property
    def rivals_overall(self) -> list[OverallResult]:
        """The published agents that short tables show over all lines: PPO and DQN, on the agents' rewards."""
        return self._rivals_among(self.published_overall)

    def rivals_on(self, line: LineResult) -> list[AgentResult]:
        """The published agents that short tables show on one line: PPO and DQN, on the agents' rewards."""
        return self._rivals_among(line.published)

    def _rivals_among(self, published: list[_Agent]) -> list[_Agent]:
        if self.published_are_chosen:
            return published
        alike = [each for each in published if any(is_ppo_or_dqn_like(each, agent) for agent in self.overall)]
        return alike or [each for each in published if each.name in PPO_AND_DQN]

    def runs_of(self, line_name: str, agent: str) -> list[Run]:
        """An agent's stored runs on one line."""
        return [run for run in self.runs if (run.line_name, run.agent) == (line_name, agent)]

    def typical_run(self, line_name: str, agent: str) -> Run:
        """An agent's run with the median gap on one line."""
        return median_run(self.runs_of(line_name, agent))

    def _names(self) -> dict[str, str]:
        """For each name or title that a user may type, the name of the agent that it stands for."""
        failed = (name for line in self.lines for name in line.failed_seeds)
        published = (_PUBLISHED + each.name for line in self.lines for each in line.published_curve)
        shown = {each.shown_name: each.name for line in self.lines for each in line.agents}
        titles = {each.title: each.name for each in self.overall}
        return (
            {name: name for name in published}
            | shown
            | titles
            | {name: name for name in (*shown.values(), *failed)}
        )

    def _is_own(self, name: str) -> bool:
        return any(line.agent(name) or name in line.failed_seeds for line in self.lines)

    def columns(self, agent: str, beside: str | None = None) -> list[Column]:
        """An agent's scores on each line.

        A published agent's are at the budget of the agent that it stands `beside`, or else of all agents.
        """
        names = self._names()
        require_choice("agent", agent, names)
        if self._is_own(names[agent]):
            return columns_of(names[agent], self.lines)
        name = names[agent].removeprefix(_PUBLISHED)
        budgets = [each.budget for each in self.overall if each.name == names.get(beside or "")]
        budgets = budgets or [each.budget for each in self.overall]
        everywhere = [
            (line, each) for line in self.lines for each in line.published_curve if each.name == name
        ]
        found = on_common_seeds(
            [
                (line, each)
                for line, each in everywhere
                if all(is_same_budget(each.steps, budget) for budget in budgets)
            ]
        )
        if not found:
            published = " and ".join(f"{steps:,}" for steps in sorted({each.steps for _, each in everywhere}))
            own = " and ".join(f"{steps:,}" for steps in sorted(set(budgets)))
            raise InputError(
                f"agent: {agent} has runs of {published} steps, and this comparison's have {own}; "
                "compare at one of the published budgets"
            )
        return found

    def improvement(self, agent: str, rival: str) -> Improvement:
        """The probability that a run of `agent` scores above one of `rival`, on the lines that both have."""
        return _improvement(
            agent, self.columns(agent, beside=rival), rival, self.columns(rival, beside=agent)
        )

    def against_published(self, agent: OverallResult) -> list[Improvement]:
        """An agent's probability of improvement over each published PPO and DQN of its reward and budget."""
        own, found = columns_of(agent.name, self.lines), []
        for by_budget in published_columns(own, agent.track).values():
            for steps, theirs in by_budget.items():
                rival = theirs[0].agent
                assert rival
                is_rival = self.published_are_chosen or is_ppo_or_dqn_like(rival, agent)
                if is_rival and is_same_budget(steps, agent.budget):
                    found.append(_improvement(agent.title, own, rival.title, theirs))
        return found

    def against_others(self, agent: OverallResult) -> list[Improvement]:
        """An agent's probability of improvement over each other agent that shares a line, the best first."""
        others = (
            each for each in self.overall if each is not agent and each.scores.keys() & agent.scores.keys()
        )
        return [self._between(agent, other) for other in sorted(others, key=lambda each: -each.score)]

    def _between(self, agent: OverallResult, rival: OverallResult) -> Improvement:
        return _improvement(agent.title, self.columns(agent.name), rival.title, self.columns(rival.name))

    @cached_property
    def improvements(self) -> list[Improvement]:
        """Each agent's probability of improvement over the published PPO and DQN, and over the others."""
        pairs = combinations(sorted(self.overall, key=lambda agent: -agent.score), 2)
        between = (self._between(*pair) for pair in pairs if pair[0].scores.keys() & pair[1].scores.keys())
        return [*(each for agent in self.overall for each in self.against_published(agent)), *between]

    def showing(self, agents: Iterable[str]) -> "ComparisonResult":
        """The comparison with only these agents.

        Naming any published agent leaves out the other published ones.
        """
        names, chosen = self._names(), [agents] if isinstance(agents, str) else list(agents)
        for name in chosen:
            require_choice("agents", name, names)
        own = {names[name] for name in chosen if self._is_own(names[name])}
        ours = {names[name].removeprefix(_PUBLISHED) for name in chosen if names[name] not in own}
        if not own:
            raise InputError("agents: name at least one of the comparison's own agents")
        lines = []
        for line in self.lines:
            kept = [agent for agent in line.agents if agent.name in own]
            published = [each for each in line.published_curve if each.name in ours or not ours]
            failed = {name: seeds for name, seeds in line.failed_seeds.items() if name in own}
            changes = {"agents": kept, "failed_seeds": failed, "published_curve": published}
            if kept or failed:
                lines.append(
                    line.model_copy(update=changes | {"published": published_beside(published, kept)})
                )
        return replace(self._with_only(lines), published_are_chosen=bool(ours))

    def on_lines(self, lines: Iterable[str]) -> "ComparisonResult":
        """The comparison on only these lines. The name of a group stands for those of its lines."""
        groups = {name: set(group.lines) for name, group in GROUPS.items()}
        groups["ladder"] = {line for group in LADDER.values() for line in group.lines}
        own = {line.name: {line.name} for line in self.lines}
        names = {name: members for name, members in groups.items() if members & own.keys()} | own
        chosen: set[str] = set()
        for name in [lines] if isinstance(lines, str) else lines:
            require_choice("lines", name, names)
            chosen |= names[name]
        if not chosen:
            raise InputError("lines: name at least one of the comparison's lines")
        return self._with_only([line for line in self.lines if line.name in chosen])

    def _with_only(self, lines: list[LineResult]) -> "ComparisonResult":
        """The comparison with these lines, and only their agents' runs and failures."""
        titles = {
            run_title(line.name, name, seed)
            for line in lines
            for name, seeds in line.failed_seeds.items()
            for seed in seeds
        }
        failures = {title: reason for title, reason in self.failures.items() if title in titles}
        pairs = {(line.name, agent.name) for line in lines for agent in line.agents}
        runs = [run for run in self.runs if (run.line_name, run.agent) in pairs]
        return replace(self, lines=lines, runs=runs, failures=failures)


def _improvement(agent: str, own: list[Column], rival: str, theirs: list[Column]) -> Improvement:
    shared = [column.line.name for column in own if any(column.line is other.line for other in theirs)]
    if not shared:
        raise InputError(f"agent: {agent} and {rival} have no line in common")
    pair = [[column for column in columns if column.line.name in shared] for columns in (own, theirs)]
    first, second = map(score_matrix, pair)
    interval = improvement_interval(first, second) if all(map(have_same_seeds, pair)) else None
    return Improvement(
        agent=agent,
        rival=rival,
        lines=shared,
        probability=probability_of_improvement(first, second),
        interval=interval,
        note="" if interval else f"an interval needs the same {LEAST_SEEDS} or more seeds on every line",
    )


def read_comparison(folder: Path) -> ComparisonResult:
    """Gather a comparison's results. The baselines come from its last report, if this release wrote it."""
    manifest = read_manifest(folder)
    rank = {name: order for order, name in enumerate(manifest["agents"])}
    runs = sorted(stored_runs(folder), key=lambda run: (rank.get(run.agent, len(rank)), run.agent, run.seed))
    _refuse_unlike(runs)
    # An old run that is shown under a recipe's name must not be taken for that recipe's own runs.
    stored_names = {run.agent for run in runs}
    runs = [
        replace(run, shown_name=f"{run.shown_name} (stored as {run.agent})")
        if run.shown_name != run.agent and run.shown_name in stored_names
        else run
        for run in runs
    ]
    named = {name: load_line(fields) for name, fields in manifest["lines"].items()}
    named |= {run.line_name: run.line for run in runs}
    saved, lines = saved_baselines(folder / RESULTS_FILE), list[LineResult]()
    settings = chosen_settings(runs, manifest["requests"])
    for name, line in named.items():
        tell_progress(f"reporting line {len(lines) + 1} of {len(named)}", first=not lines)
        on_line = [run for run in runs if run.line_name == name]
        modes = {run.settings["information"] for run in on_line}
        baselines = saved_or_found(line, modes, manifest["buffers"].get(name), saved)
        lines.append(line_result(name, baselines, on_line, _failed_seeds(manifest, name), settings))
    return ComparisonResult(lines, runs, manifest["failures"])


def _refuse_unlike(runs: list[Run]) -> None:
    """Refuse runs that a report would pool, although their lines or their budgets differ."""
    by_line, by_agent = dict[str, Run](), dict[str, Run]()
    for run in runs:
        same_line, same_agent = by_line.setdefault(run.line_name, run), by_agent.setdefault(run.agent, run)
        if run.line != same_line.line:
            other, difference = same_line, f"are on different lines, both called {run.line_name}"
        elif run.settings["steps"] != same_agent.settings["steps"]:
            other, difference = same_agent, f"give {run.agent} different budgets of steps"
        else:
            continue
        raise InputError(f"out: {other.path} and {run.path} {difference}; move one of them to another folder")


def _failed_seeds(manifest: dict[str, Any], line_name: str) -> dict[str, list[int]]:
    """By agent, the seeds that failed on a line."""
    failed: dict[str, list[int]] = {}
    for title in manifest["failures"]:
        seed = int(title.rpartition(" ")[2])
        for agent in manifest["agents"]:
            if title == run_title(line_name, agent, seed):
                failed[agent] = sorted([*failed.get(agent, []), seed])
    return failed
