"""The tables of one line."""

from collections.abc import Callable, Collection, Sequence
from statistics import median, median_high
from typing import NamedTuple, TypeVar

from flowline_agents.reporting.cells import Cell, Span, from_columns
from flowline_agents.reporting.measures import (
    ATTAINABLE_GAP,
    COST_GAP,
    GAP,
    Measure,
    horizon_measure,
    in_line_measure,
    line_measure,
    percent_range,
    plain_gap,
)
from flowline_agents.reporting.targets import target_columns
from flowline_agents.results.baselines import rule_title
from flowline_agents.results.records import (
    AgentResult,
    LineResult,
    Metrics,
    OverallResult,
    RuleResult,
    Training,
)
from flowline_agents.results.scores import score_of, standing
from flowline_baselines.digits import gamma_text, outwards, score_text, values
from flowline_baselines.text_table import TextTable

Kind = TypeVar("Kind")

_EQUAL_STEPS = 1.03  # whole rollouts leave runs of one budget up to this far apart
_LEVELS_SHOWN = 24
_PAUSING = "The pausing gap is the part of the gap that is lost by pausing started jobs."


class Row(NamedTuple):
    """A rule, an agent or a run, under the name that the table gives it."""

    name: str
    policy: Metrics | None  # None for an agent whose every run failed
    failed_seeds: int = 0


def steps_cell(training: Training) -> str:
    """A cell with the env steps taken; or if they were not counted, the budget and a question mark."""
    taken = training.steps_taken
    return f"{training.steps:,}?" if taken is None else Cell(f"{taken:,}", taken)


def score_cell(policy: Metrics | OverallResult) -> str:
    """A cell with a score, marked if it is an estimate."""
    return Cell(score_text(policy.score), policy.score, policy.method != "exact")


def count_cell(count: int) -> str:
    """A cell with a count. It is blank for 0, so that a column of zeros is left out."""
    return Cell(str(count), count) if count else ""


def simple_rules(line: LineResult) -> list[RuleResult]:
    """The simple rule of each information mode that the line's agents have, under its title."""
    rules = {rule.name: rule for rule in map(line.simple_rule, line.modes)}
    return [rule.model_copy(update={"name": rule_title(name, line.scales)}) for name, rule in rules.items()]


def gap_table(line: LineResult, published: Sequence[AgentResult] = ()) -> TextTable:
    """The short table under the levels: each agent's gap and shape, between the optimum and the rule."""
    rules = simple_rules(line)
    measure = line_measure(line)
    best = Row("optimal", line.optimum.model_copy(update={measure.field: 0.0}))
    if measure is ATTAINABLE_GAP:
        best = Row("optimal with memory", next(each.optimum for each in line.hidden if each.optimum))
    rows = [best, *_agent_rows(line), *_titled(published), *(Row(rule.name, rule) for rule in rules)]
    has_seeds = any(row.failed_seeds or (row.policy and row.policy.by_seed[1:]) for row in rows)
    has_estimates = any(agent.is_estimate for agent in line.agents)
    has_simulator = any(agent.track != "plain" for agent in line.agents)

    def beats_the_rule(agent: AgentResult) -> str:
        places = [standing(run, line.simple_rule(agent.information)) for run in agent.runs]
        if len(places) > 1:
            return f"{places.count(1)} of {len(places)}"
        return {1: "yes", -1: "no", 0: "unsure" if agent.is_estimate else "ties"}[places[0]]

    shape = {"levels off": _cells(rows, AgentResult, _levels_off), **_shape_columns(rows)}
    table = from_columns(
        {
            **_lead_columns(line, rows, measure),
            **_pausing_columns(line, rows),
            **(_seed_columns(rows) if has_seeds else {}),
            "beats the rule": _cells(rows, AgentResult, beats_the_rule) if has_seeds or has_estimates else [],
            "steps": _cells(rows, Training, steps_cell),
            "track": _cells(rows, Training, lambda training: training.track) if has_simulator else [],
            **({} if line.target else shape),
        }
    )
    if "pausing gap" in table.header:
        return table._replace(legend=[*table.legend, _PAUSING])
    return table


def main_table(
    line: LineResult, published: Sequence[AgentResult] | None = None, rules: Collection[str] | None = None
) -> TextTable:
    """The full table of one line: a row for each agent, published agent and rule, with medians over seeds.

    By default it has all the line's `published` agents, and all its `rules`, which are given by title.
    """
    lead, of_horizon = line_measure(line), horizon_measure(line)
    rows = [*_agent_rows(line), *_titled(line.published if published is None else published)]
    rows += [row for row in _baseline_rows(line) if rules is None or row.name in rules]
    horizons = [row.policy.horizon if isinstance(row.policy, AgentResult) else None for row in rows]
    amounts = [row.policy.value if row.policy else None for row in rows]
    estimated = [bool(row.policy and row.policy.is_estimate) for row in rows]
    return from_columns(
        {
            **_lead_columns(line, rows, lead),
            "γ": [Cell(gamma_text(each.gamma), each.gamma) if each else "" for each in horizons],
            f"perfect learner's {of_horizon.title}": [
                of_horizon.cell(each) if each else "" for each in horizons
            ],
            "score": _cells(rows, Metrics, score_cell),
            **_seed_columns(rows),
            "steps": _cells(rows, Training, steps_cell),
            "track": _cells(rows, Training, lambda training: training.track),
            "value": [] if line.target else list(map(Cell, values(amounts), amounts, estimated)),
            **_gap_column(plain_gap(line), rows),
            **_pausing_columns(line, rows),
            **(_gap_column(COST_GAP, rows) if lead is not ATTAINABLE_GAP and not line.target else {}),
        }
    )


def learning_table(line: LineResult) -> TextTable:
    """The table of how each agent's training went. Learning regret is shown only at equal steps."""
    measure = line_measure(line)
    taken = [agent.steps_taken or 0 for agent in line.agents if agent.learning_regret is not None]
    published = [
        each
        for each in line.published
        if taken and each.learning_regret is not None and _are_equal([*taken, each.steps])
    ]
    rows = _titled([*line.agents, *published])

    def gap_interval(agent: AgentResult) -> str:
        ends = [in_line_measure(line, end) for end in agent.gap_interval or ()]
        return Span(percent_range(outwards(ends, 2)), ends) if ends else "–"

    def passes(agent: AgentResult) -> str:
        steps = agent.steps_to_pass_static
        return "" if agent.is_published else "never" if steps is None else Cell(f"{steps:,}", steps)

    return from_columns(
        {
            "agent": [row.name for row in rows],
            **_gap_column(measure, rows),
            "learning regret": _cells(rows, Metrics, _learning_regret) if _are_equal(taken) else [],
            f"{measure.title}, 95% interval": _cells(rows, AgentResult, gap_interval),
            "Monte Carlo value": _cells(rows, Metrics, _half_width),
            "passes the rule": _cells(rows, AgentResult, passes),
        }
    )


def runs_table(line: LineResult) -> TextTable:
    """The table of every baseline and every run on one line."""
    rows = _baseline_rows(line)
    rows += [Row(f"{agent.title}, seed {run.seed}", run) for agent in line.agents for run in agent.runs]

    def column(metric: str) -> list[str]:
        def cell(policy: Metrics) -> str:
            number = getattr(policy, metric)
            return "–" if number is None else Cell(f"{number:.5g}", number, policy.is_estimate)

        return _cells(rows, Metrics, cell)

    flows = ("worst_regret", "throughput", "work_in_progress", "cycle_time")
    return from_columns(
        {
            "policy": [row.name for row in rows],
            "track": _cells(rows, Training, lambda training: training.track),
            "steps": _cells(rows, Training, steps_cell),
            **(_gap_column(ATTAINABLE_GAP, rows) if line.hidden and plain_gap(line) is GAP else {}),
            **_gap_column(plain_gap(line), rows),
            **_gap_column(COST_GAP, rows),
            "learning regret": _cells(rows, Metrics, _learning_regret),
            "score": _cells(rows, Metrics, score_cell),
            "Monte Carlo value": _cells(rows, Metrics, _half_width),
            **{metric.replace("_", " "): column(metric) for metric in flows},
            **_shape_columns(rows),
            "lowest idle levels": _cells(rows, Metrics, _levels),
        }
    )


def _titled(agents: Sequence[AgentResult]) -> list[Row]:
    return [Row(agent.title, agent) for agent in agents]


def _agent_rows(line: LineResult) -> list[Row]:
    """The line's agents, and any whose every run failed."""
    rows = [Row(agent.title, agent, len(line.failed_seeds.get(agent.name, ()))) for agent in line.agents]
    return rows + [
        Row(name, None, len(seeds)) for name, seeds in line.failed_seeds.items() if not line.agent(name)
    ]


def _baseline_rows(line: LineResult) -> list[Row]:
    """The baselines, with the optimum under hidden information after the full one.

    They are scored only where all the agents' scores are on one scale.
    """
    marks = {hidden.mark.name: hidden.mark.attainable_gap for hidden in line.hidden}
    policies: list[tuple[str, Metrics]] = [
        (rule_title(rule.name, line.scales), rule.model_copy(update={"attainable_gap": marks.get(rule.name)}))
        for rule in line.baselines
    ]
    policies[1:1] = [("optimal with memory", hidden.optimum) for hidden in line.hidden if hidden.optimum]
    scale, *others = (line.scales[mode] for mode in line.modes)

    def scored(policy: Metrics) -> Metrics:
        is_on_scale = not others and policy.gap >= scale.best_gap - scale.precision
        return policy.model_copy(update={"score": score_of(policy.gap, scale) if is_on_scale else None})

    return [Row(name, scored(policy)) for name, policy in policies]


def _cells(rows: Sequence[Row], kind: type[Kind], cell: Callable[[Kind], str]) -> list[str]:
    """A column that has a `cell` in each row whose policy is of this `kind`, and is blank elsewhere."""
    return [cell(row.policy) if isinstance(row.policy, kind) else "" for row in rows]


def _lead_columns(line: LineResult, rows: Sequence[Row], measure: Measure) -> dict[str, list[str]]:
    return {
        "policy": [row.name for row in rows],
        **target_columns([(line, row.policy) for row in rows]),
        **_gap_column(measure, rows),
        "range": _cells(rows, AgentResult, measure.range_cell),
    }


def _gap_column(measure: Measure, rows: Sequence[Row]) -> dict[str, list[str]]:
    return {measure.title: [measure.cell(row.policy) for row in rows]}


def _pausing_columns(line: LineResult, rows: Sequence[Row]) -> dict[str, list[str]]:
    """The pausing gap, beside the plain gap of which it is a part; no columns if no agent pauses."""
    if not any(isinstance(row.policy, AgentResult) and row.policy.pausing_gap for row in rows):
        return {}
    gap = plain_gap(line)
    pausing = gap._replace(field="pausing_gap", title="pausing gap")
    return _gap_column(gap, rows) | _gap_column(pausing, rows)


def _seed_columns(rows: Sequence[Row]) -> dict[str, list[str]]:
    finished = _cells(rows, AgentResult, lambda agent: count_cell(agent.seeds))
    return {"seeds": finished, "failed": [count_cell(row.failed_seeds) for row in rows]}


def _shape_columns(rows: Sequence[Row]) -> dict[str, list[str]]:
    def threshold_form(policy: Metrics) -> str:
        return _how_many_hold([run.threshold_form for run in policy.by_seed])

    def nested(policy: Metrics) -> str:
        is_flat = all(run.flat for run in policy.by_seed)
        return (
            "flat"
            if is_flat
            else _how_many_hold([False if run.flat else run.nested for run in policy.by_seed])
        )

    return {
        "threshold policy": _cells(rows, Metrics, threshold_form),
        "nested": _cells(rows, Metrics, nested),
    }


def _how_many_hold(verdicts: list[bool | None]) -> str:
    """Whether a check of a policy's shape holds; for an agent, in how many of its seeds."""
    if set(verdicts) == {None}:
        return "–"
    return f"{verdicts.count(True)} of {len(verdicts)}" if verdicts[1:] else "yes" if verdicts[0] else "no"


def _levels_off(agent: AgentResult) -> str:
    distances = [run.levels_off for run in agent.runs if run.levels_off is not None]
    if len(distances) < agent.seeds or agent.information != "full":
        return "–"
    return Cell(str(median_high(distances)), median_high(distances))


def _levels(policy: Metrics) -> str:
    known = [str(level) for level in policy.levels or () if level is not None]
    if not known:
        return "–"
    text = " ".join([*known[:_LEVELS_SHOWN], "…"] if len(known) > _LEVELS_SHOWN else known)
    return f"≈{text}" if policy.is_estimate else text


def _learning_regret(policy: Metrics) -> str:
    regret = policy.learning_regret
    return "–" if regret is None else Cell(f"{regret:,.0f}" if regret >= 100 else f"{regret:.3g}", regret)


def _half_width(policy: Metrics) -> str:
    """A cell with half the width of a Monte Carlo interval; for an agent, the median over its runs."""
    intervals = [run.interval for run in policy.by_seed if run.interval]
    return f"± {median((high - low) / 2 for low, high in intervals):.2g}" if intervals else ""


def _are_equal(steps: list[int]) -> bool:
    return not steps or max(steps) <= _EQUAL_STEPS * min(steps)
