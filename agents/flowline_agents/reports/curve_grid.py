"""All learning curves as scores on one grid of steps, as rliable's sample-efficiency plots take them."""

from collections import defaultdict
from typing import Any

import numpy as np

from flowline_agents.reports.published import published_runs_on
from flowline_agents.reports.results import Results
from flowline_agents.reports.scores import score_of
from flowline_agents.reports.wording import short_count
from flowline_gym import load_line

Curves = dict[tuple[int, str], np.ndarray]  # by seed and line: steps and scores, shape (2, checkpoints)

_POINTS = 10
_SAME_BUDGET = 0.9  # runs that end within this share of the longest set the grid's ends


def curves_on_grid(results: Results) -> dict[str, Any]:
    """The `steps`, the `lines`, and by agent its `seeds` and its `scores`, shape (seeds, lines, steps).

    A score between two checkpoints is interpolated linearly. One outside a run's checkpoints is None.
    """
    entered = _entered_curves(results)
    grid, names = (
        _grid([curve for curves in entered.values() for curve in curves.values()]),
        [line["name"] for line in results.lines],
    )
    published = _published_curves(results)
    grid = _within(grid, [curve for curves in published.values() for curve in curves.values()])
    seeds, scores = {}, {}
    for agent, curves in (published | entered).items():
        seeds[agent] = sorted({seed for seed, _ in curves})
        scores[agent] = [[_at(grid, curves.get((seed, name))) for name in names] for seed in seeds[agent]]
    return {"steps": grid.tolist(), "lines": names, "seeds": seeds, "scores": scores}


def _as_scores(
    steps: Any, gaps: Any, line: dict[str, Any], information: str, final: dict[str, Any]
) -> np.ndarray:
    scale, sees = line["scales"][information], {"attainable_gap": final.get("attainable_gap", 0)}
    return np.array([steps, [score_of({"gap": gap, **sees}, scale) for gap in gaps]], dtype=float)


def _entered_curves(results: Results) -> dict[str, Curves]:
    lines, titles = (
        {line["name"]: line for line in results.lines},
        {each["name"]: each["title"] for each in results.overall},
    )
    found: dict[str, Curves] = defaultdict(dict)
    for run in results.runs:
        steps, _, gaps = run.curve().T
        curve = _as_scores(steps, gaps, lines[run.line_name], run.settings["information"], run.score)
        found[titles[run.agent]][run.seed, run.line_name] = curve
    return found


def _published_curves(results: Results) -> dict[str, Curves]:
    """Those of the published runs that stand beside the comparison's, and that have a curve."""
    found: dict[str, Curves] = defaultdict(dict)
    for line in results.lines:
        shown = {(row["name"], row["information"], row["steps"]) for row in line["published"]}
        for run in published_runs_on(load_line(line["line"])):
            if run.get("curve") and (run["name"], run["information"], run["steps"]) in shown:
                steps, gaps = np.array(run["curve"]).T
                title = f"published {run['name']}, {short_count(run['steps'])}"
                found[title][run["seed"], line["name"]] = _as_scores(
                    steps, gaps, line, run["information"], run
                )
    return found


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
    """The grid, narrowed to what those of `curves` cover that end about where it does."""
    if len(grid) < 2:
        return grid
    alike = [curve for curve in curves if _SAME_BUDGET < curve[0, -1] / grid[-1] < 1 / _SAME_BUDGET]
    return _grid([grid[None], *alike])


def _at(grid: np.ndarray, curve: np.ndarray | None) -> list[float | None]:
    if curve is None:
        return [None] * len(grid)
    scores = np.interp(grid, curve[0], curve[1], left=np.nan, right=np.nan)
    return [None if np.isnan(score) else float(score) for score in scores]
