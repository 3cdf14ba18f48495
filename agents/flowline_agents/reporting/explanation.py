"""Where and why a run loses, as plain data and as text."""

from typing import Any

from flowline_agents.reporting.cells import Block
from flowline_agents.reporting.targets import target_standing
from flowline_agents.results.explanation import Explanation
from flowline_agents.results.records import Horizon, Metrics
from flowline_agents.runs.run_folder import run_title
from flowline_baselines.diagnosis.losses import RELEASES, worst_states
from flowline_baselines.digits import gamma_text, percent
from flowline_baselines.text_table import TextTable

_CRITIC_ROWS = {
    "error": "error (root mean square)",
    "bias": "bias (mean error)",
    "spread": "spread of the true values",
    "overestimation": "overestimation of the best action",
    "gap_error": "error in the gap between the actions",
    "gap_size": "size of that gap",
}


def title_of(found: Explanation) -> str:
    """The run's line, agent and seed."""
    return run_title(found.run.line_name, found.run.shown_name, found.run.seed)


def explanation_document(found: Explanation, states: int) -> dict[str, Any]:
    """An explanation as plain data for JSON, with so many of the states that lose most."""
    run, solution, metrics, target = found.run, found.score.solution, found.metrics, None
    if standing := _target_standing(found):
        flows = metrics.model_dump(include={"throughput", "work_in_progress", "shortfall"})
        target = {**flows, "price": solution.price, "text": standing}
    return {
        "line": run.line_name,
        "agent": run.agent,
        "seed": run.seed,
        "method": metrics.method,
        "regret": found.regret,
        "optimal_value": solution.value,
        "gap": metrics.gap,
        "cost_gap": metrics.cost_gap,
        "horizon": found.horizon and found.horizon.model_dump(),
        "target": target,
        "share_from_releasing": found.shares.get(RELEASES),
        "shares": found.shares,
        "state_names": solution.chain.state_names,
        "states": [{**loss._asdict(), "text": str(loss)} for loss in worst_states(found.score, states)],
        "notes": _notes(found),
        "critic": None if isinstance(found.critic, str) else found.critic,
        "no_critic": found.critic if isinstance(found.critic, str) else None,
    }


def explanation_blocks(found: Explanation, states: int) -> list[Block]:
    """An explanation as paragraphs and tables: first the losses, and then the critic's errors."""
    return [*_losses(found, states), "", *_critic(found.critic)]


def _losses(found: Explanation, states: int) -> list[str]:
    title, standing = title_of(found), _target_standing(found)
    said = [f"{title} {standing}."] if standing else []
    if not found.shares or (standing and percent(found.metrics.gap) == "0%"):
        return [*said, f"{title} is optimal: it loses nothing."]

    def gaps(policy: Metrics | Horizon) -> str:
        if not found.score.solution.value:  # a gap is then an amount of money
            return f"loss {policy.gap:.3g}"
        gap = f"gap {percent(policy.gap)}"
        return gap if standing else f"{gap}, cost gap {percent(policy.cost_gap)}"

    shares = "; ".join(f"{share:.0%} from {name}" for name, share in found.shares.items())
    said.append(f"{title}: {gaps(found.metrics)}. Of the loss: {shares}.")
    if horizon := found.horizon:
        said.append(f"At its γ of {gamma_text(horizon.gamma)}, a perfect learner would have {gaps(horizon)}.")
        if longer := horizon.longer:
            said.append(
                f"That loses to the simple rule. At γ = {gamma_text(longer.gamma)} it would not: "
                f"{gaps(longer)}."
            )
    said += ["", *(f"- {loss}" for loss in worst_states(found.score, states))]
    return said + [f"\nNote: {note}" for note in _notes(found)]


def _critic(critic: dict[str, Any] | str) -> list[Block]:
    if isinstance(critic, str):
        return [f"The critic is not checked: {critic}."]
    shown = [key for key in _CRITIC_ROWS if key != "overestimation" or critic["kind"] != "values"]
    rows = [[_CRITIC_ROWS[key], "–" if critic[key] is None else f"{critic[key]:.3g}"] for key in shown]
    blind = critic["blind_regret"]
    rows.append(["loss where that error exceeds the gap", "–" if blind is None else f"{blind:.0%}"])
    table = TextTable([f"the critic's {critic['kind']}", "weighted by visits"], rows)
    return [table, *(f"\nNote: {note}" for note in critic["notes"])]


def _target_standing(found: Explanation) -> str | None:
    target = found.run.line.min_throughput
    return target_standing(found.metrics, target, -found.score.solution.value) if target else None


def _notes(found: Explanation) -> list[str]:
    cases = {
        "The agent has memory, so its shares of the loss are Monte Carlo estimates.": found.run.has_memory,
        "The loss is to the optimum that sees everything, so the agent cannot avoid all of it.": (
            found.run.settings["information"] != "full"
        ),
    }
    return [note for note, applies in cases.items() if applies]
