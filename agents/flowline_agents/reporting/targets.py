"""On a line with a target: whether each policy meets it, and how much inventory it holds over the least."""

from flowline_agents.reporting.cells import Cell, from_columns
from flowline_agents.results.records import LineResult, Metrics
from flowline_baselines.digits import percent
from flowline_baselines.text_table import TextTable
from flowline_gym.wording import counted

_COLUMNS = ("target met", "throughput", "inventory", "over the least")


def _verdicts(policy: Metrics, target: float) -> list[bool | None]:
    """Whether each seed meets the target; None where an estimate cannot tell."""

    def meets(run: Metrics) -> bool | None:
        if not run.throughput_interval:
            return not run.shortfall
        low, high = run.throughput_interval
        return True if low >= target else False if high < target else None

    return list(map(meets, policy.by_seed))


def target_standing(policy: Metrics, target: float, least_inventory: float) -> str:
    """A clause on whether a policy meets the target, and how its inventory compares with the least."""
    throughput, inventory = policy.throughput or 0.0, policy.work_in_progress or 0.0
    verdicts, about = _verdicts(policy, target), "about " if policy.is_estimate else ""
    side = f"{about}{percent(abs(throughput / target - 1))} {'short' if policy.shortfall else 'over'}"
    if len(verdicts) > 1:
        unsure = f" ({verdicts.count(None)} cannot be told)" if None in verdicts else ""
        seeds = f"{verdicts.count(True)} of {counted(len(verdicts), 'seed')}"
        met = f"meets the target of {target:g} on {seeds}{unsure} (the median is {side})"
    else:
        verb = {True: "meets", False: "misses", None: "cannot be told to meet or miss"}[verdicts[0]]
        met = f"{verb} the target of {target:g} ({side})"
    excess = inventory / least_inventory - 1
    amount = f"{about}{percent(abs(excess))} {'less' if round(excess, 10) < 0 else 'more'}"
    return f"{met}, and holds {amount} inventory than the least that meets it ({least_inventory:.4g})"


def _target_cells(line: LineResult, policy: Metrics | None) -> list[str]:
    if not line.target or not policy or policy.throughput is None or policy.work_in_progress is None:
        return [""] * len(_COLUMNS)
    first, *others = verdicts = _verdicts(policy, line.target)
    met = (
        f"{verdicts.count(True)} of {len(verdicts)}"
        if others
        else {True: "yes", False: "no", None: "unsure"}[first]
    )
    flows = [
        Cell(f"{flow:.4f}" if 0.01 < flow < 100 else f"{flow:.5g}", flow, policy.is_estimate)
        for flow in (policy.throughput, policy.work_in_progress)
    ]
    excess = policy.work_in_progress / -line.optimum.value - 1
    return [met, *flows, Cell(percent(excess), excess, policy.is_estimate)]


def target_columns(policies: list[tuple[LineResult, Metrics | None]]) -> dict[str, list[str]]:
    """The columns on meeting a target, for these policies. A row on a line without a target is blank."""
    rows = [_target_cells(line, policy) for line, policy in policies]
    return {name: [row[column] for row in rows] for column, name in enumerate(_COLUMNS)}


def targets_table(lines: list[LineResult]) -> TextTable:
    """A row for each agent on each line that has a target."""
    rows = [(line, agent) for line in lines if line.target for agent in line.agents]
    names = {"line": [line.name for line, _ in rows], "agent": [agent.title for _, agent in rows]}
    return from_columns(names | target_columns([*rows]))._replace(name_columns=2)
