"""Earlier module names, which stored pickles and models still refer to."""

import importlib
import sys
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
        **{name: f"learning.{name}" for name in ("adapter", "callbacks")},
        **dict.fromkeys(["sb3", "learning.sb3_training"], "learning.shared.builder"),
        **dict.fromkeys(["soap", "learning.soap"], "learning.shared.soap"),
        **dict.fromkeys(["dqn_parts", "learning.dqn_parts"], "learning.simulator.dqn_parts"),
        **{f"learning.relative{end}": f"learning.shared.relative{end}" for end in ("", "_dqn", "_ppo")},
        "learning.expanding": "learning.model_based.expanding",
        **{name: f"runs.{name}" for name in ("agent", "storage", "trial")},
        "learning.trial": "runs.trial",
        "training": "runs.single_run",
        "results": "reports.results",
    },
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
