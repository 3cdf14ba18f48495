"""Where modules and classes used to be. Stored pickles and models still look for them there."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# By package, each earlier module and where it is now.
_MOVED = {
    "flowline_gym": {
        **{name: f"lines.{name}" for name in ("base_line", "catalog", "fields", "files", "line", "machines")},
        **{name: f"lines.{name}" for name in ("random_lines", "route_line")},
        **{name: f"chain.{name}" for name in ("conditions", "scene", "size", "kinds")},
        **{f"kinds.{name}": f"chain.kinds.{name}" for name in ("layout", "routes", "two_stations")},
        **{name: f"envs.{name}" for name in ("autoreset", "core", "drawing", "observations", "sampling")},
        **{name: f"envs.{name}" for name in ("stacks", "task", "usage", "vector")},
        "env": "envs.single",
    },
    "flowline_baselines": {
        **{name: f"paper.{name}" for name in ("frontier", "questions")},
        "structure": "paper.policy_shape",
        "linear": "solvers.errors",
        "mdp": "solvers.mdp_export",
        "solution": "solvers.solution",
        "search": "rules.thresholds",
        "rules.optimum": "solving",
        "score": "scoring.score",
        "scoring.interval": "scoring.sampling.interval",
        **dict.fromkeys(["scoring.remote", "scoring.rig"], "scoring.probing.remote"),
    },
    "flowline_agents": {
        **{name: f"sb3.{name}" for name in ("adapter", "callbacks")},
        **{f"learning.{name}": f"sb3.{name}" for name in ("adapter", "callbacks")},
        "learning": "learners",
        "learning.shared": "learners.components",
        **{f"learning.{name}": f"learners.{name}" for name in ("model_based", "simulator")},
        **dict.fromkeys(
            ["learning.sb3_training", "learning.shared.builder"], "learners.components.schedules"
        ),
        **dict.fromkeys(["soap", "learning.soap", "learning.shared.soap"], "learners.components.soap"),
        **{
            f"{package}{name}": f"learners.components.{name}"
            for package in ("learning.", "learning.shared.")
            for name in ("relative", "relative_dqn", "relative_ppo", "towers")
        },
        **dict.fromkeys(
            ["dqn_parts", "learning.dqn_parts", "learning.simulator.dqn_parts"],
            "learners.simulator.dqn_parts",
        ),
        **dict.fromkeys(
            ["learning.expanding", "learning.model_based.expanding"], "learners.model_based.expanding"
        ),
        **{name: f"runs.{name}" for name in ("agent", "storage", "trial")},
        "learning.trial": "runs.trial",
        "training": "runs.single_run",
        "results": "reports.results",
    },
}
# By a module that still exists, each name that has left it and the module that has that name now.
_MOVED_NAMES = {
    "flowline_agents.runs": {"Run": "flowline_agents.runs.run_folder"},
    "flowline_agents.sb3": {"Decay": "flowline_agents.learners.components.schedules"},
}
_CURRENT = {
    f"{package}.{earlier}": f"{package}.{current}"
    for package, moves in _MOVED.items()
    for earlier, current in moves.items()
}


class _Redirect(MetaPathFinder, Loader):
    """Answers an import of an earlier name with the module as it is now."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _CURRENT else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_CURRENT[module.__name__])


def register() -> None:
    """Make the earlier names importable. Nothing loads until one is asked for."""
    sys.meta_path.insert(0, _Redirect())


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for `module`, which finds each name that has left it in its new place."""

    def find(name: str) -> Any:
        if name not in _MOVED_NAMES[module]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_MOVED_NAMES[module][name]), name)

    return find
