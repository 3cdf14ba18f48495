"""Training agents on a flowline, and comparing them with the exact optimum.

Only `FlowlineVecEnv`, `ExactGapCallback` and the PPO and DQN recipes need the `agents` extra.
"""

import importlib
from typing import TYPE_CHECKING, Any

from flowline_agents.benchmark import LADDER
from flowline_agents.comparison import compare, report, verify
from flowline_agents.comparison_results import Results
from flowline_agents.results.published import published_results
from flowline_agents.runs.agent import Agent
from flowline_agents.runs.run_folder import Run, load_run
from flowline_agents.runs.trial import Trial
from flowline_agents.training import TrainingError, train
from flowline_gym.errors import require_extra

if TYPE_CHECKING:
    from flowline_agents.sb3.adapter import FlowlineVecEnv
    from flowline_agents.sb3.callbacks import ExactGapCallback

__all__ = [
    "LADDER",
    "Agent",
    "ExactGapCallback",
    "FlowlineVecEnv",
    "Results",
    "Run",
    "TrainingError",
    "Trial",
    "compare",
    "load_run",
    "published_results",
    "report",
    "train",
    "verify",
]

_NEED_TORCH = {"FlowlineVecEnv": "sb3.adapter", "ExactGapCallback": "sb3.callbacks"}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("agents", "stable_baselines3")
    return getattr(importlib.import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
