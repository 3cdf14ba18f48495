"""The score, which is 0 at the simple rule and 1 at the optimum on every line, and its mean over lines."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from flowline_agents.results.published import fair_rivals, least_covering, with_common_seeds
from flowline_agents.results.records import AgentResult, LineResult, Metrics, OverallResult, Scale
from flowline_agents.results.seeds import pooled
from flowline_agents.results.statistics import interval_over_lines, mean_over_lines
from flowline_baselines.scoring.score import relative_score

_UNIT = 1e-6  # where the simple rule is optimal, to lose this share of the optimal value scores −1
# A line decides a score if, without it, the score rises by this much and the loss shrinks so many times.
_DECISIVE_RISE, _DECISIVE_FACTOR = 0.5, 3


def score_of(gap: float, scale: Scale, *, saw_more: bool = False) -> float:
    """The score of a gap. Where the simple rule is optimal there is nothing to win, and the best score is 0.

    A policy that `saw_more` than its env shows is bounded only by the optimum with full information.
    """
    best = 0.0 if saw_more else scale.best_gap
    score = relative_score(gap - best, scale.rule_gap - best, scale.precision)
    return min((best + scale.precision - gap) / (_UNIT * scale.unit), 0.0) if score is None else score


def standing(policy: Metrics, other: Metrics) -> int:
    """1 if `policy` does better than `other`, and −1 if worse; 0 on a tie, or if an estimate cannot tell."""
    doubts = [abs(end - run.value) for run in policy.by_seed for end in run.interval or ()]
    within_doubt = doubts and abs(policy.value - other.value) <= max(doubts)
    if within_doubt or math.isclose(policy.gap, other.gap, rel_tol=1e-4, abs_tol=1e-15):
        return 0
    return 1 if policy.gap < other.gap else -1


def is_ahead(agent: AgentResult, rule: Metrics, failed_seeds: int = 0) -> bool:
    """Whether more than half of the seeds that were tried beat the simple rule."""
    ahead = sum(standing(run, rule) > 0 and (run.score or 0) > 0 for run in agent.runs)
    return 2 * ahead > agent.seeds + failed_seeds


class Column(NamedTuple):
    """One agent's scores on one line, by seed, with failed seeds included.

    It is a column of the score matrix.
    """

    line: LineResult
    agent: AgentResult | None  # None if every seed failed
    scores: dict[int, float]  # by seed, in order

    @classmethod
    def of(cls, line: LineResult, agent: AgentResult | None, failed_seeds: Sequence[int] = ()) -> "Column":
        """An agent's scores on a line.

        A failed seed gets the worst of never releasing, the rules and the other seeds.
        """
        scale = line.scales[agent.information if agent else "full"]
        scores = {run.seed: run.score or 0.0 for run in (agent.runs if agent else ())}
        worst_gap = max(scale.unit, *(rule.gap for rule in line.baselines))
        floor = min([score_of(worst_gap, scale), *scores.values()])
        return cls(line, agent, dict(sorted((dict.fromkeys(failed_seeds, floor) | scores).items())))

    @property
    def is_ahead(self) -> bool:
        """Whether most of the seeds beat the simple rule."""
        if self.agent is None:
            return False
        rule = self.line.simple_rule(self.agent.information)
        return is_ahead(self.agent, rule, len(self.scores) - self.agent.seeds)


def columns_of(name: str, lines: Sequence[LineResult]) -> list[Column]:
    """A column for each line on which one of the comparison's agents was tried."""
    columns = (Column.of(line, line.agent(name), line.failed_seeds.get(name, ())) for line in lines)
    return [column for column in columns if column.scores]


def published_columns(columns: Sequence[Column], track: str) -> dict[str, dict[int, list[Column]]]:
    """By name and budget, the columns of each published agent that is a fair rival on some of these lines."""
    found: dict[str, dict[int, list[tuple[LineResult, AgentResult]]]] = {}
    for line, agent, _ in columns:
        for rival in fair_rivals(line.published_curve, track, agent.information if agent else "full"):
            found.setdefault(rival.name, {}).setdefault(rival.steps, []).append((line, rival))
    return {
        name: {steps: on_common_seeds(agents) for steps, agents in by_budget.items()}
        for name, by_budget in found.items()
    }


def on_common_seeds(published: Sequence[tuple[LineResult, AgentResult]]) -> list[Column]:
    """A published agent's columns, with only the seeds that it has on all of these lines."""
    agents = with_common_seeds([agent for _, agent in published])
    return [Column.of(line, agent) for (line, _), agent in zip(published, agents, strict=True)]


def have_same_seeds(columns: Sequence[Column]) -> bool:
    """Whether every line has the same seeds, so that whole seeds can be the units of an interval."""
    return len({tuple(column.scores) for column in columns}) == 1


def score_matrix(columns: Sequence[Column]) -> list[list[float]]:
    """The scores, by line and seed."""
    return [list(column.scores.values()) for column in columns]


def overall_result(name: str, lines: Sequence[LineResult]) -> OverallResult:
    """Summarise an agent over its lines, with each published agent on the same lines at a fitting budget."""
    columns = columns_of(name, lines)
    own, rivals = _over_lines(columns), []
    for by_budget in published_columns(columns, own.track).values():
        theirs = by_budget[least_covering(by_budget, own.budget) or max(by_budget)]
        shared = {column.line.name for column in theirs}
        own_score = mean_over_lines([own.scores[line] for line in shared])
        rivals.append(_over_lines(theirs, own_score=own_score, is_published=True))
    return own.model_copy(update={"published": rivals})


def _over_lines(columns: Sequence[Column], **others: Any) -> OverallResult:
    agents, scores = [column.agent for column in columns if column.agent], score_matrix(columns)
    not_ahead = [column.line.name for column in columns if not column.is_ahead]
    titled = next((agent for agent in agents if agent.reward != "expected"), agents[0])
    return OverallResult(
        name=titled.name,
        title=titled.title_with(),
        score=mean_over_lines(scores),
        score_interval=interval_over_lines(scores) if have_same_seeds(columns) else None,
        scores={column.line.name: on_line for column, on_line in zip(columns, scores, strict=True)},
        **_deciding_line(
            {column.line.name: on_line for column, on_line in zip(columns, scores, strict=True)}
        ),
        lines=len(agents),
        lines_tried=len(columns),
        lines_ahead=len(columns) - len(not_ahead),
        lines_not_ahead=not_ahead,
        failed=sum(map(len, scores)) - sum(agent.seeds for agent in agents),
        **pooled([agent.runs for agent in agents]),
        **others,
    )


def _deciding_line(scores: dict[str, list[float]]) -> dict[str, Any]:
    """The one line, if any, that is to blame for most of an agent's loss; and the score without it."""
    if len(scores) < 2:
        return {}
    without = {name: mean_over_lines([scores[other] for other in scores if other != name]) for name in scores}
    line, score = max(without, key=without.__getitem__), mean_over_lines(list(scores.values()))
    decides = without[line] - score > _DECISIVE_RISE and 1 - score > _DECISIVE_FACTOR * (1 - without[line])
    return {"deciding_line": line, "score_without_it": without[line]} if decides else {}
