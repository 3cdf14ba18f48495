"""What a reader of a line's tables should also know."""

from flowline_agents.reporting.measures import GAP, horizon_measure, plain_gap
from flowline_agents.results.records import AgentResult, LineResult
from flowline_baselines.digits import gamma_text, percent, values
from flowline_gym.wording import listed

_SLACK = 1.01  # a last rollout may pass the budget by this much without remark


def warnings_on(line: LineResult) -> list[str]:
    """Sentences on agents whose discount alone loses to the simple rule, or whose steps are in doubt."""
    notes = [
        _horizon_sentence(line, agent) for agent in line.agents if agent.horizon and agent.horizon.longer
    ]
    for agent in line.agents:
        if agent.steps_taken is None:
            notes.append(
                f"The steps of {agent.title} were not counted; a ? marks the budget that it declared."
            )
        elif agent.steps_taken > _SLACK * agent.steps:
            notes.append(f"{agent.title} declared {agent.steps:,} steps, and took {agent.steps_taken:,}.")
    return notes


def diagnoses_on(line: LineResult) -> list[str]:
    """Sentences on where each agent loses most, and on what its discount costs if that is tolerable."""
    costliest = [
        f"{agent.title} loses most at {agent.policy.costliest_decision}."
        for agent in line.agents
        if agent.policy and agent.policy.costliest_decision
    ]
    short_sighted = (agent for agent in line.agents if agent.horizon and not agent.horizon.longer)
    return [*costliest, *(_horizon_sentence(line, agent) for agent in short_sighted)]


def _horizon_sentence(line: LineResult, agent: AgentResult) -> str:
    assert agent.horizon
    measure, longer = horizon_measure(line), agent.horizon.longer
    learner = "a perfect learner" if agent.information == "full" else "a perfect learner that sees everything"
    opening = f"At {agent.title}'s γ of {gamma_text(agent.horizon.gamma)}, {learner} would"
    gap = f"a {measure.title} of {measure.cell(agent.horizon)}"
    if not longer:
        return f"{opening} have {gap}."
    return (
        f"{opening} lose to the simple rule, with {gap}; "
        f"at γ = {gamma_text(longer.gamma)} it would not ({measure.cell(longer)})."
    )


def warnings_over(lines: list[LineResult]) -> list[str]:
    """A sentence for each agent that names the lines on which its discount alone loses to the simple rule."""
    places: dict[tuple[str, str], list[str]] = {}
    for line in lines:
        for agent in line.agents:
            if agent.horizon and agent.horizon.longer:
                place = f"{line.name} (not at γ = {gamma_text(agent.horizon.longer.gamma)})"
                places.setdefault((agent.title_with(), gamma_text(agent.horizon.gamma)), []).append(place)
    return [
        f"At {title}'s γ of {gamma}, a perfect learner would lose to the simple rule on {listed(where)}."
        for (title, gamma), where in places.items()
    ]


def remarks(line: LineResult) -> list[str]:
    """The notes on a line, its simple rule and its published agents."""
    notes = [*line.notes, *_hidden_remarks(line)]
    scales = (line.scales[mode] for mode in line.modes)
    if any(scale.rule_gap - scale.best_gap <= scale.precision for scale in scales):
        whole = "the optimal value" if plain_gap(line) is GAP else "the cost of holding one job"
        notes.append(
            f"The simple rule is optimal here, so the best score is 0, and each millionth of {whole} "
            "that is lost scores -1."
        )
    return notes + _published_remarks(line)


def _hidden_remarks(line: LineResult) -> list[str]:
    notes = []
    for hidden in line.hidden:
        low, high = values(hidden.bounds)
        rule = (
            "sees no failures"
            if getattr(line.line, "dispatch", False)
            else "is the best levels without memory"
        )
        note = f'With information="{hidden.information}", the simple rule {rule}'
        if not hidden.optimum:
            notes.append(f"{note}. The optimum with memory is not known; it lies between {low} and {high}.")
        elif plain_gap(line) is GAP:
            notes.append(f"{note}, and its attainable gap is {percent(hidden.mark.attainable_gap)}.")
    return notes


def _published_remarks(line: LineResult) -> list[str]:
    notes, names = [], {each.name for each in line.published}
    for agent in line.agents:
        if outspent := [each.name for each in line.published if agent.name in each.outspent_by]:
            notes.append(
                f"{agent.title} took more steps than any published budget of {', '.join(outspent)}, so "
                "it is set beside the best published result."
            )
    if names & {"model-ppo", "model-dqn"}:
        notes.append(
            "The sb3- and shaped- agents are Stable-Baselines3's own, "
            "on reward (1) and on the shaped reward. "
            "The model- agents count transitions, and fit a network to the solution of that model."
        )
    if "reference" in names:
        notes.append("The reference is told the line's form, and so shows how little data could do.")
    return notes
