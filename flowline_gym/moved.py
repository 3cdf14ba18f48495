"""Where modules and classes used to be. Stored pickles and models still look for them there."""

import importlib
import pkgutil
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# By package, each earlier module and where its classes are now. A sample in tests/data needs each of these.
_MOVED = {
    "flowline_gym": {
        "line": "lines.line",
        "machines": "lines.machines",
        "route_line": "lines.route_line",
        "conditions": "chain.conditions",
        "kinds": "chain.kinds",
        "kinds.routes": "chain.kinds.routes",
        "kinds.two_stations": "chain.kinds.two_stations",
        "env": "envs.single",
        "task": "envs.task",
        "vector": "envs.vector",
        "envs.jax_env": "jax.env",
        "envs.jax_tables": "jax.tables",
        "wrappers.training_aids": "wrappers.training",
        "envs.lagrangian": "wrappers.lagrangian",
        "envs.mask_wrappers": "wrappers.masks",
    },
    "flowline_baselines": {
        "frontier": "paper.frontier",
        "questions": "paper.questions",
        "structure": "paper.policy_shape",
        "linear": "solvers.errors",
        "mdp": "solvers.mdp_export",
        "solution": "solvers.solution",
        "search": "rules.thresholds",
        "rules.optimum": "solving",
        "score": "scoring.score",
    },
    "flowline_agents": {
        "agent": "runs.agent",
        "runs.lines": "benchmark",
        "runs.single_run": "training",
        "reports": "reporting",
        "reports.results": "comparison_results",
        "learning": "learners",
        "learning.trial": "runs.trial",
        "learning.shared": "learners.components",
        "learning.model_based": "learners.model_based",
        "learning.simulator": "learners.simulator",
        **dict.fromkeys(["adapter", "learning.adapter"], "sb3.adapter"),
        **dict.fromkeys(["callbacks", "learning.callbacks"], "sb3.callbacks"),
        **dict.fromkeys(
            ["learning.sb3_training", "learning.shared.builder"], "learners.components.schedules"
        ),
        **dict.fromkeys(["soap", "learning.soap", "learning.shared.soap"], "learners.components.soap"),
        **{
            f"{package}.{name}": f"learners.components.{name}"
            for package in ("learning", "learning.shared")
            for name in ("relative", "relative_dqn", "relative_ppo")
        },
        **dict.fromkeys(
            ["dqn_parts", "learning.dqn_parts", "learning.simulator.dqn_parts"],
            "learners.simulator.dqn_parts",
        ),
        **dict.fromkeys(
            ["learning.expanding", "learning.model_based.expanding"], "learners.model_based.expanding"
        ),
    },
}
# By a module that still exists, each name that it no longer has, and where that class is now.
_MOVED_NAMES = {
    "flowline_agents.benchmark": {"Rung": "flowline_agents.benchmark:Group"},
    "flowline_agents.results": {"Results": "flowline_agents.comparison_results:Results"},
    "flowline_agents.runs": {"Run": "flowline_agents.runs.run_folder:Run"},
    "flowline_agents.sb3": {"Decay": "flowline_agents.learners.components.schedules:Decay"},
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
        return pkgutil.resolve_name(_MOVED_NAMES[module][name])

    return find
