"""Pictures of policies and of the paper's questions. Each function returns a Matplotlib figure."""

from flowline_baselines.pictures.policies import (
    plot_dispatching,
    plot_down_levels,
    plot_release_regions,
    plot_visited_releases,
)
from flowline_baselines.pictures.questions import (
    plot_deterministic,
    plot_frontier,
    plot_information,
    plot_sweep,
)
from flowline_baselines.pictures.thresholds import plot_thresholds

__all__ = [
    "plot_deterministic",
    "plot_dispatching",
    "plot_down_levels",
    "plot_frontier",
    "plot_information",
    "plot_release_regions",
    "plot_sweep",
    "plot_thresholds",
    "plot_visited_releases",
]
