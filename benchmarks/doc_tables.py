"""The docs' tables of results and the picture of the ladder, made from the published results alone."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

from flowline_agents import LADDER
from flowline_agents.reports.ladder import Panel, plot_ladder
from flowline_agents.reports.published import by_budget
from flowline_gym import SUITE

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "docs/results.md", ROOT / "docs/recipes.md"]
# Other agents are studies, and are kept out of users' reports.
ENTRANTS = ("plain-ppo", "plain-dqn", "reference", "ppo", "dqn")
_PLAIN = {"plain-ppo": "PPO", "plain-dqn": "DQN"}
_BUDGETS = {10_000: "10k", 100_000: "100k", 1_000_000: "1M", 10_000_000: "10M"}
_CHANGES = (
    "short",
    "no-even-sampling",
    "no-random-starts",
    "no-finish-jobs",
    "no-centring",
    "adam",
    "no-annealing",
    "one-action",
    "no-dueling",
)
_MARKED = re.compile(r"<!-- table: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
_RUNGS = {line: rung for rung in LADDER.values() for line in rung.lines}


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(
        "| " + " | ".join(map(str, row)) + " |\n" for row in (header, ["---"] * len(header), *rows)
    )


def _two_digits(share: float) -> str:
    rounded = float(f"{100 * share:.2g}")
    return f"{rounded:,g}" if rounded >= 0.0005 else "0"


def _span(shares: Sequence[float]) -> str:
    """One share, or the range of several."""
    return "–".join(dict.fromkeys(map(_two_digits, (min(shares), max(shares))))) + "%" if shares else "–"


class _Figures:
    """Cells from the published runs, by each line's own measure."""

    def __init__(self, published: dict[str, Any]) -> None:
        self._published = published

    def seeds(self, line: str, agent: str, steps: int | None = None) -> list[float]:
        wanted = line, agent, _RUNGS[line].information
        return [
            run[_RUNGS[line].measure]
            for run in self._published["runs"]
            if (run["line"], run["agent"], run["information"]) == wanted and steps in (None, run["steps"])
        ]

    def mark(self, line: str) -> float:
        return self._published["lines"][line]["mark"][_RUNGS[line].measure]

    def medians(self, lines: Sequence[str], agent: str, steps: int | None = None) -> str:
        found = [median(seeds) for line in lines if (seeds := self.seeds(line, agent, steps))]
        return "≈" * bool(found and _RUNGS[lines[0]].information != "full") + _span(found)

    def with_worst(self, line: str, agent: str, steps: int) -> str:
        seeds = self.seeds(line, agent, steps)
        return f"{self.medians([line], agent, steps)} ({_two_digits(max(seeds))})" if seeds else "–"


def tables(published: dict[str, Any]) -> dict[str, str]:
    """Each table, by the name that a page's `<!-- table: name -->` gives."""
    figures, plain = _Figures(published), [(agent, steps) for steps in list(_BUDGETS)[1:] for agent in _PLAIN]
    plain_columns = [f"{_PLAIN[agent]}, {_BUDGETS[steps]}" for agent, steps in plain]
    groups = {f"`{name}`": rung.lines for name, rung in LADDER.items() if rung.measure == "gap"}
    groups |= {
        f"`{line}`, {rung.measure.replace('_', ' ')}": (line,)
        for line, rung in _RUNGS.items()
        if rung.measure != "gap"
    }
    rungs = [
        [name, _span(list(map(figures.mark, lines))), *(figures.medians(lines, *each) for each in plain)]
        for name, lines in groups.items()
    ]
    lines = [
        [f"`{line}`", _span([figures.mark(line)]), *(figures.with_worst(line, *each) for each in plain)]
        for line in _RUNGS
    ]
    reference = [
        [name, *(figures.medians(lines, "reference", steps) for steps in _BUDGETS)]
        for name, lines in groups.items()
        if figures.seeds(lines[0], "reference")
    ]
    simulator = [
        [name, *(figures.medians(lines, agent) for agent in ("ppo", "dqn"))]
        for name, lines in groups.items()
        if figures.seeds(lines[0], "ppo")
    ]
    others = [
        [f"`{agent}`", track, *(figures.medians([line], agent) for line in SUITE)]
        for agent, track in (("stock-ppo", "plain"), ("stock-dqn", "plain"), ("q-learning", "simulator"))
    ]
    ablation = [
        [
            change.replace("short", "none").replace("-", " "),
            *(figures.medians(["three-failures"], f"{agent}-{change}") for agent in ("ppo", "dqn")),
        ]
        for change in _CHANGES
    ]
    exogenous = [
        [
            f"`{line}`",
            *(
                figures.medians([line], agent + cut, 1_000_000)
                for agent in _PLAIN
                for cut in ("", "-no-exogenous")
            ),
        ]
        for line in _RUNGS
        if figures.seeds(line, "plain-ppo-no-exogenous")
    ]
    return {
        "rungs": _markdown(["lines", "simple rule", *plain_columns], rungs),
        "lines": _markdown(["line", "simple rule", *plain_columns], lines),
        "reference": _markdown(["lines", *(f"{each} steps" for each in _BUDGETS.values())], reference),
        "simulator": _markdown(["lines", "`ppo`, 6M steps", "`dqn`, 9M steps"], simulator),
        "others": _markdown(["agent", "track", *(f"`{line}`" for line in SUITE)], others),
        "ablation": _markdown(["change", "simulator PPO", "simulator DQN"], ablation),
        "exogenous": _markdown(["line", "PPO", "PPO without", "DQN", "DQN without"], exogenous),
    }


def filled(page: str, published: dict[str, Any]) -> str:
    """A page's text, with each marked table made afresh."""
    made = tables(published)
    return _MARKED.sub(lambda found: f"<!-- table: {found[1]} -->\n\n{made[found[1]]}\n<!-- end -->", page)


def write_docs(published: dict[str, Any]) -> None:
    """Remake the tables in place, and the picture."""
    for page in PAGES:
        page.write_text(filled(page.read_text(encoding="utf-8"), published), encoding="utf-8")
    panels = [
        Panel(line, rung, _Figures(published).mark(line), by_budget(runs), [])
        for line, rung in _RUNGS.items()
        if (runs := [run for run in published["runs"] if run["line"] == line])
    ]
    plot_ladder(panels).savefig(ROOT / "docs/images/ladder.png")
