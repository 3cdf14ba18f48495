"""The colours, labels and grids of axes that all our plots share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
# For agents. Neighbours differ in lightness, for a page in greyscale.
AGENT_COLOURS = (
    *("#0072b2", "#e69f00", "#3d1a66", "#009e73", "#f4a6c8", "#8c510a"),
    *("#56b4e9", "#b2182b", "#a6c832", "#004d40", "#b07aff", "#ff6f3c"),
)
OPTIMAL_COLOUR = "#555555"
_CONDITIONS_SHOWN = 24


def as_label(text: str) -> str:
    """Users' text for a label: shortened, and never read as mathematics."""
    return (text if len(text) <= 64 else text[:63] + "…").replace("$", r"\$")


def add_legend(owner: Any, handles: Sequence[Any], labels: Iterable[str], **options: Any) -> None:
    """A legend of users' names. Some versions of Matplotlib drop a label that starts with an underscore."""
    legend = owner.legend(handles, ["-"] * len(handles), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def new_figure(
    columns: int, width: float, height: float, tiers: int = 1, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A grid of axes, as a list, made without pyplot's global state."""
    figure = Figure(figsize=(width, height), layout="constrained", dpi=100)
    row = list(figure.subplots(tiers, columns, squeeze=False, **options).flat)
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, row


def conditions_shown(levels: Sequence[float | None]) -> list[int]:
    """The conditions that have a level, thinned evenly if there are too many to read."""
    active = [j for j, level in enumerate(levels) if level is not None]
    return active[:: math.ceil(len(active) / _CONDITIONS_SHOWN)]
