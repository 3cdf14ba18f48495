"""`flowline explain`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from flowline_cli.options import Json, Picture, check_picture
from flowline_cli.output import print_json, print_table, save_picture, say, tell
from flowline_gym.errors import require_count

_CRITIC_ROWS = {
    "error": "error (root mean square)",
    "bias": "bias (mean error)",
    "spread": "spread of the true values",
    "overestimation": "overestimation of the best action",
    "gap_error": "error in the gap between the actions",
    "gap_size": "size of that gap",
}


def explain(
    folder: Annotated[Path, Argument(metavar="RUN", help="A run folder.")],
    states: Annotated[int, Option(help="How many states to list.")] = 5,
    model: Annotated[
        bool, Option(help="Unpickle the model, which can run any code, to check its critic.")
    ] = True,
    picture: Picture = None,
    json: Json = False,
) -> None:
    """Say in which states a run loses to the optimum, and how far off its critic is."""
    from flowline_agents import load_run
    from flowline_agents.reports import explanation
    from flowline_agents.runs.overrides import shown_name

    require_count("states", states)
    check_picture(picture)
    found = explanation.explain(load_run(folder), load_model=model)
    document = found.to_dict(states)
    title = f"{document['line']}, {shown_name(found.run.agent, found.run.settings)}, seed {document['seed']}"
    if json:
        print_json(document)
    else:
        _print_losses(title, document)
        _print_critic(document)
    if picture:
        from flowline_baselines.diagnosis.pictures import plot_losses

        save_picture(plot_losses({title: found.score}), picture)
        tell(f"Wrote {picture}")


def _print_losses(title: str, document: dict[str, Any]) -> None:
    from flowline_agents.reports.wording import gamma_text
    from flowline_baselines.digits import percent

    if document["target"]:
        say(f"{title} {document['target']['text']}.")
    if not document["shares"] or (document["target"] and percent(document["gap"]) == "0%"):
        say(f"{title} is optimal: it loses nothing.")
        return

    def gaps(row: dict[str, Any]) -> str:
        if not document["optimal_value"]:  # a gap is then an amount of money
            return f"loss {row['gap']:.3g}"
        if document["target"]:  # the cost gap is the same
            return f"gap {percent(row['gap'])}"
        return f"gap {percent(row['gap'])}, cost gap {percent(row['cost_gap'])}"

    shares = "; ".join(f"{share:.0%} from {name}" for name, share in document["shares"].items())
    say(f"{title}: {gaps(document)}. Of the loss: {shares}.")
    if horizon := document["horizon"]:
        say(f"At its γ of {gamma_text(horizon['gamma'])}, a perfect learner would have {gaps(horizon)}.")
        if longer := horizon["longer"]:
            enough = gamma_text(longer["gamma"])
            say(f"That loses to the simple rule. At γ = {enough} it would not: {gaps(longer)}.")
    say("\n".join(["", *(f"- {loss['text']}" for loss in document["states"])]))
    for note in document["notes"]:
        say(f"\nNote: {note}")


def _print_critic(document: dict[str, Any]) -> None:
    critic = document["critic"]
    if critic is None:
        say(f"\nThe critic is not checked: {document['no_critic']}.")
        return
    shown = [key for key in _CRITIC_ROWS if key != "overestimation" or critic["kind"] != "values"]
    rows = [(_CRITIC_ROWS[key], None if critic[key] is None else f"{critic[key]:.3g}") for key in shown]
    blind = critic["blind_regret"]
    rows.append(("loss where that error exceeds the gap", None if blind is None else f"{blind:.0%}"))
    print_table([f"the critic's {critic['kind']}", "weighted by visits"], rows)
    for note in critic["notes"]:
        say(f"Note: {note}")
