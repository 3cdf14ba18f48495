"""Wrappers for masks and for a throughput target, and to make training on the native vector env easier.

The training wrappers among them do not change which policy is optimal.
"""

from flowline_gym.wrappers.lagrangian import LagrangianRewards
from flowline_gym.wrappers.masks import MaskInObservation
from flowline_gym.wrappers.training import (
    BothActions,
    CentreRewards,
    EvenSampling,
    FinishJobs,
    RandomStarts,
)

__all__ = [
    "BothActions",
    "CentreRewards",
    "EvenSampling",
    "FinishJobs",
    "LagrangianRewards",
    "MaskInObservation",
    "RandomStarts",
]
