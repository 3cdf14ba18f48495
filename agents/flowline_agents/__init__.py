"""Training agents on a flowline, and comparing them with the exact optimum.

Only `FlowlineVecEnv`, `ExactGapCallback` and the PPO and DQN recipes need the `agents` extra.
"""

import importlib
from typing import TYPE_CHECKING, Any

from flowline_agents.agent import Agent
from flowline_agents.comparison import compare, report
from flowline_agents.results import Results
from flowline_agents.runs import Run, load_run
from flowline_agents.training import TrainingError, train
from flowline_agents.trial import Trial
from flowline_gym.errors import require_extra

if TYPE_CHECKING:
    from flowline_agents.adapter import FlowlineVecEnv
    from flowline_agents.callbacks import ExactGapCallback

__all__ = [
    "Agent",
    "ExactGapCallback",
    "FlowlineVecEnv",
    "Results",
    "Run",
    "TrainingError",
    "Trial",
    "compare",
    "load_run",
    "report",
    "train",
]

_NEED_TORCH = {"FlowlineVecEnv": "adapter", "ExactGapCallback": "callbacks"}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("agents", "stable_baselines3")
    return getattr(importlib.import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
