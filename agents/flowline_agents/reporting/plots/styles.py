"""The colours, marks and axis labels that a report's plots share."""

from typing import Any, NamedTuple

from flowline_agents.results.comparison import ComparisonResult
from flowline_agents.results.records import AgentResult, OverallResult
from flowline_baselines.pictures.layout import AGENT_COLOURS, COLOURS

FLOOR = 1e-5  # on a logarithmic axis, smaller gaps are drawn here
PUBLISHED_COLOUR = "#888888"
# Where all our published agents are drawn together.
OUR_STYLES: dict[str, dict[str, Any]] = {
    "sb3-ppo": {"color": COLOURS[0], "marker": "o"},
    "sb3-dqn": {"color": COLOURS[1], "marker": "s"},
    "shaped-ppo": {"color": "#3d1a66", "marker": "*"},
    "shaped-dqn": {"color": "#8c510a", "marker": "h"},
    "sb3-a2c": {"color": COLOURS[4], "marker": "^"},
    "sb3-recurrent-ppo": {"color": COLOURS[5], "marker": "P"},
    "sb3-maskable-ppo": {"color": COLOURS[5], "marker": "X"},
    "lagrangian-ppo": {"color": COLOURS[0], "marker": "p"},
    "model-ppo": {"color": COLOURS[0], "marker": "o", "fillstyle": "none", "linewidth": 0.7},
    "model-dqn": {"color": COLOURS[1], "marker": "s", "fillstyle": "none", "linewidth": 0.7},
    "reference": {"color": PUBLISHED_COLOUR, "marker": "v", "zorder": 1.8, "linewidth": 0.7},
    "simulator-ppo": {"color": COLOURS[0], "marker": "x"},
    "simulator-dqn": {"color": COLOURS[1], "marker": "x"},
}
# Each agent also has a dash and a marker, for a page in greyscale.
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (2.5, 1)))
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")


class Style(NamedTuple):
    """How one agent is drawn."""

    color: str
    linestyle: Any
    marker: str


def style_of(comparison: ComparisonResult, agent: AgentResult | OverallResult) -> Style:
    """The style of one of a comparison's agents, or of a published rival. It is the same in every plot."""

    def key(each: AgentResult | OverallResult) -> tuple[str, int | None]:
        return each.name, each.steps if each.is_published else None

    rivals = (each for line in comparison.lines for each in comparison.rivals_on(line))
    number = list(dict.fromkeys([*map(key, comparison.overall), *map(key, rivals)])).index(key(agent))
    return Style(
        AGENT_COLOURS[number % len(AGENT_COLOURS)],
        _DASHES[number % len(_DASHES)],
        _MARKERS[number % len(_MARKERS)],
    )


def gap_label(share: float, _: object = None) -> str:
    """A tick of a logarithmic axis of gaps."""
    return f"{'≤ ' if share <= FLOOR else ''}{100 * share:g}%"
