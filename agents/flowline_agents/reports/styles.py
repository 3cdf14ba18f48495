"""The colours, marks and axis labels that a report's pictures share."""

from typing import Any

from flowline_baselines.pictures import COLOURS

FLOOR = 1e-5  # on a logarithmic axis, smaller gaps are drawn here
OPTIMAL_COLOUR = "#555555"
OUR_STYLES: dict[str, dict[str, Any]] = {
    "sb3-ppo": {"color": COLOURS[0], "marker": "o"},
    "sb3-dqn": {"color": COLOURS[1], "marker": "s"},
    "sb3-a2c": {"color": COLOURS[4], "marker": "^"},
    "sb3-recurrent-ppo": {"color": COLOURS[5], "marker": "P"},
    "sb3-maskable-ppo": {"color": COLOURS[5], "marker": "X"},
    "lagrangian-ppo": {"color": COLOURS[0], "marker": "p"},
    "model-ppo": {"color": COLOURS[0], "marker": "o", "fillstyle": "none", "linewidth": 0.7},
    "model-dqn": {"color": COLOURS[1], "marker": "s", "fillstyle": "none", "linewidth": 0.7},
    "reference": {"color": "#888888", "marker": "v", "zorder": 1.8, "linewidth": 0.7},
    "simulator-ppo": {"color": COLOURS[0], "marker": "x"},
    "simulator-dqn": {"color": COLOURS[1], "marker": "x"},
}


def agent_colour(number: int) -> str:
    """The colour of a comparison's agent, which is the same in every picture."""
    return (*COLOURS[:6], "#8856a7", "#8c510a")[number % 8]


def gap_label(share: float, _: object = None) -> str:
    """A tick of a logarithmic axis of gaps."""
    return f"{'≤ ' if share <= FLOOR else ''}{100 * share:g}%"
