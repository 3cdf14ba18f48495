"""`flowline explain`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flowline_cli.answers import print_blocks
from flowline_cli.options import Json, Picture, check_picture
from flowline_cli.output import print_json, save_picture, tell
from flowline_gym.errors import require_count


def explain(
    folder: Annotated[Path, Argument(metavar="RUN", help="A run folder.")],
    states: Annotated[int, Option(help="How many states to list.")] = 5,
    model: Annotated[
        bool, Option(help="Check the critic anew from the saved model. Unpickling that can run any code.")
    ] = False,
    picture: Picture = None,
    json: Json = False,
) -> None:
    """Say in which states a run loses to the optimum, and how far off its critic is."""
    from flowline_agents import load_run
    from flowline_agents.reporting.explanation import explanation_blocks, explanation_document, title_of
    from flowline_agents.results import explanation

    require_count("states", states)
    check_picture(picture)
    found = explanation.explain(load_run(folder), load_model=model)
    if json:
        print_json(explanation_document(found, states))
    else:
        print_blocks(explanation_blocks(found, states))
    if picture:
        from flowline_baselines.diagnosis.pictures import plot_losses

        save_picture(plot_losses({title_of(found): found.score}), picture)
        tell(f"Wrote {picture}")
