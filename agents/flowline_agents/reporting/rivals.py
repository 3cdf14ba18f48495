"""Is my agent better than PPO? A sentence for each agent, from its probabilities of improvement."""

from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.published import is_ppo_or_dqn_like
from flowline_agents.results.records import Improvement, OverallResult
from flowline_agents.results.scores import columns_of, published_columns
from flowline_agents.results.statistics import LEAST_SEEDS
from flowline_baselines.digits import probability_interval_text
from flowline_gym.wording import counted, listed

_CAPTION = "In brackets is the probability that a run scores above its rival's, with a 95% interval."


def improvement_sentences(comparison: ComparisonResult) -> list[str]:
    """A sentence for each agent on whether it beats the published PPO and DQN, and the best other agent.

    Agents of which nothing can be said share a sentence that gives the reason.
    """
    sentences, few_seeds, unmatched = [], list[Improvement](), dict[str, list[str]]()
    undecided_rivals = "the other agents"
    for agent in comparison.overall:
        published = comparison.against_published(agent)
        pairs = [*published, *comparison.against_others(agent)[:1]]
        if decided := [pair for pair in pairs if pair.interval]:
            sentences.append(_sentence(agent, decided))
        few_seeds += [pair for pair in pairs if not pair.interval]
        if any(not pair.interval for pair in published):
            undecided_rivals = "published PPO and DQN"
        if not published:
            unmatched.setdefault(_why_unmatched(comparison, agent), []).append(agent.title)
    if sentences:
        sentences.append(_CAPTION)
    sentences += [reason.format(listed(agents)) for reason, agents in unmatched.items()]
    return [*sentences, _needs_seeds(few_seeds, undecided_rivals)] if few_seeds else sentences


def _sentence(agent: OverallResult, pairs: list[Improvement]) -> str:
    rivals: dict[str, list[str]] = {}  # by verb
    for pair in pairs:
        verb = (
            "cannot be told from" if pair.winner is None else "beats" if pair.probability > 0.5 else "trails"
        )
        fewer = f" on {counted(len(pair.lines), 'line')}" if len(pair.lines) < agent.lines_tried else ""
        numbers = f"{pair.probability:.2f}, {probability_interval_text(pair.interval or ())}"
        rivals.setdefault(verb, []).append(f"{pair.rival}{fewer} ({numbers})")
    return f"{agent.title} {', and '.join(f'{verb} {listed(names)}' for verb, names in rivals.items())}."


def _why_unmatched(comparison: ComparisonResult, agent: OverallResult) -> str:
    """Why an agent has no published rival, as a sentence with {} where the agents' names go."""
    published = published_columns(columns_of(agent.name, comparison.lines), agent.track)
    budgets = {
        steps
        for by_budget in published.values()
        for steps, columns in by_budget.items()
        if columns[0].agent and is_ppo_or_dqn_like(columns[0].agent, agent)
    }
    if not budgets:
        return "No published PPO or DQN has run the same lines, on the same reward, as {}."
    ours = listed([f"{steps:,}" for steps in sorted(budgets)])
    return f"No published PPO or DQN has the same budget as {{}}: ours took {ours} steps."


def _needs_seeds(pairs: list[Improvement], rivals: str) -> str:
    agents = list(dict.fromkeys(pair.agent for pair in pairs))
    on_one_line = all(len(pair.lines) == 1 for pair in pairs)
    seeds = f"{LEAST_SEEDS} seeds" if on_one_line else f"the same {LEAST_SEEDS} seeds on every line"
    return f"Whether {listed(agents)} {'beat' if agents[1:] else 'beats'} {rivals} takes {seeds} to say."
