"""All learning curves as scores on one grid of steps, as rliable's sample-efficiency plots take them."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, LineResult, RunResult
from flowline_agents.results.scores import on_common_seeds, score_of
from flowline_baselines.digits import short_count

Curves = dict[tuple[int, str], np.ndarray]  # by seed and line: steps and scores, shape (2, checkpoints)

_POINTS = 10
_SAME_BUDGET = 0.9  # runs that end within this share of the longest set the grid's ends


class CurveGrid(NamedTuple):
    """Each agent's scores at common steps, interpolated linearly. A score outside a run's curve is None."""

    steps: list[int]
    lines: list[str]
    seeds: dict[str, list[int]]  # by agent
    scores: dict[str, list[list[list[float | None]]]]  # by agent, with shape (seeds, lines, steps)


def curves_on_grid(comparison: ComparisonResult) -> CurveGrid:
    """Put the learning curves of the comparison's agents, and of their published rivals, on one grid."""
    titles = {agent.name: agent.title for agent in comparison.overall}
    entered: dict[str, Curves] = defaultdict(dict)
    by_line: dict[str, list[tuple[LineResult, AgentResult]]] = defaultdict(list)  # of published agents
    for line in comparison.lines:
        for agent in line.agents:
            entered[titles[agent.name]] |= _as_scores(line, agent.runs)
        for agent in (each for each in line.published if each.curve):
            by_line[f"{agent.title}, {short_count(agent.steps)}"].append((line, agent))
    published: dict[str, Curves] = defaultdict(dict)
    for title, agents in by_line.items():
        for column in on_common_seeds(agents):
            published[title] |= _as_scores(column.line, column.agent.runs if column.agent else [])
    grid = _grid([curve for curves in entered.values() for curve in curves.values()])
    grid = _within(grid, [curve for curves in published.values() for curve in curves.values()])
    names, seeds, scores = [line.name for line in comparison.lines], {}, {}
    for title, curves in (published | entered).items():
        seeds[title] = sorted({seed for seed, _ in curves})
        scores[title] = [[_at(grid, curves.get((seed, name))) for name in names] for seed in seeds[title]]
    return CurveGrid(grid.tolist(), names, seeds, scores)


def _as_scores(line: LineResult, runs: list[RunResult]) -> Curves:
    def curve(run: RunResult) -> np.ndarray:
        scale, saw_more = line.scales[run.information], run.attainable_gap is None
        return np.transpose(
            [(point.steps, score_of(point.gap, scale, saw_more=saw_more)) for point in run.checkpoints]
        )

    return {(run.seed, line.name): curve(run) for run in runs}


def _grid(curves: list[np.ndarray]) -> np.ndarray:
    """Even steps over the range that all the longest runs cover."""
    if not curves:
        return np.empty(0, dtype=int)
    ends = np.array([curve[0, [0, -1]] for curve in curves])
    longest = ends[ends[:, 1] >= _SAME_BUDGET * ends[:, 1].max()]
    last = longest[:, 1].min()
    first = longest[longest[:, 0] < last, 0].max(initial=0) or last  # a run without a curve sets no start
    return np.unique(np.linspace(first, last, _POINTS).round().astype(int))


def _within(grid: np.ndarray, curves: list[np.ndarray]) -> np.ndarray:
    """Narrow the grid to the steps that every curve of about its length covers."""
    if len(grid) < 2:
        return grid
    alike = [curve for curve in curves if _SAME_BUDGET < curve[0, -1] / grid[-1] < 1 / _SAME_BUDGET]
    return _grid([grid[None], *alike])


def _at(grid: np.ndarray, curve: np.ndarray | None) -> list[float | None]:
    if curve is None:
        return [None] * len(grid)
    scores = np.interp(grid, curve[0], curve[1], left=np.nan, right=np.nan)
    return [None if np.isnan(score) else float(score) for score in scores]
