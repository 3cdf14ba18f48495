"""Every learner by name, and the built-in agents. A recipe is a learner's settings under an agent's name."""

import importlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from flowline_agents.learners.lagrangian.settings import LAGRANGIAN_RECIPES, LagrangianSettings
from flowline_agents.learners.library.settings import LIBRARY_RECIPES, LibrarySettings
from flowline_agents.learners.model_based.settings import MODEL_RECIPES, ModelSettings
from flowline_agents.learners.settings import Record, Settings
from flowline_agents.learners.simulator.settings import (
    SIMULATOR_RECIPES,
    STOCK_RECIPES,
    SimulatorSettings,
    StockSettings,
)
from flowline_agents.learners.tabular.settings import TABULAR_RECIPES, TabularSettings
from flowline_gym.errors import InputError, require_choice, require_extra
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import describe, tidy_keys


class Learner(NamedTuple):
    """A settings class, and the module with the `train` function that takes those settings."""

    settings: type[Settings]
    module_name: str  # imported only when it is needed, since torch is optional and slow to import

    def train(self, settings: Settings, line: BaseLine, seed: int, record: Record) -> Any:
        """Train, and return the last policy, or a pair of it and the env to score it in."""
        return importlib.import_module(self.module_name).train(settings, line, seed, record)


LEARNERS = {
    "library": Learner(LibrarySettings, "flowline_agents.learners.library.train"),
    "lagrangian": Learner(LagrangianSettings, "flowline_agents.learners.lagrangian.train"),
    "stock": Learner(StockSettings, "flowline_agents.learners.simulator.train"),
    "simulator": Learner(SimulatorSettings, "flowline_agents.learners.simulator.train"),
    "model-based": Learner(ModelSettings, "flowline_agents.learners.model_based.train"),
    "tabular": Learner(TabularSettings, "flowline_agents.learners.tabular.train"),
}
CUSTOM = "custom"  # the `algorithm` of a user's own agent, which has no learner

_SB3_CLASSES = {"ppo": ("stable_baselines3", "PPO"), "dqn": ("stable_baselines3", "DQN")}
_EXPANDING, _COMPONENTS = (
    "flowline_agents.learners.model_based.expanding",
    "flowline_agents.learners.components",
)
# For the learners whose runs save the model without its env: by algorithm, the module and class that load it.
MODEL_CLASSES = {
    "stock": _SB3_CLASSES,
    "simulator": _SB3_CLASSES,
    "model-based": {"ppo": (_EXPANDING, "ExpandingPPO"), "dqn": (_EXPANDING, "ExpandingDQN")},
    "sampled": {  # it no longer trains, but stored runs have its models
        "ppo": (f"{_COMPONENTS}.relative_ppo", "RelativePPO"),
        "dqn": (f"{_COMPONENTS}.relative_dqn", "RelativeDQN"),
    },
}
RECIPES: dict[str, Settings] = {
    **LIBRARY_RECIPES,
    **LAGRANGIAN_RECIPES,
    **STOCK_RECIPES,
    **MODEL_RECIPES,
    **SIMULATOR_RECIPES,
    **TABULAR_RECIPES,
}


def checked(kind: type[Settings], fields: Mapping[str, Any]) -> Settings:
    """Settings of this class, or an `InputError` that names the field at fault."""
    try:
        return kind(**fields)
    except ValidationError as error:
        raise InputError(describe(error)) from None


def to_stored(settings: Settings) -> dict[str, Any]:
    """The settings as run.json holds them, with the name of their learner."""
    return {"learner": settings.learner, **settings.model_dump(mode="json")}


def from_stored(stored: Mapping[str, Any]) -> Settings:
    """The checked settings of a stored run. Keys that its learner does not have are left out."""
    require_choice("learner", stored["learner"], LEARNERS)
    kind = LEARNERS[stored["learner"]].settings
    return checked(kind, {name: value for name, value in stored.items() if name in kind.model_fields})


def known_fields(changes: Mapping[str, Any], names: Any) -> dict[str, Any]:
    """The changes with each key spelt as in `names`. An unknown key is refused, with the nearest name."""
    try:
        return tidy_keys(changes, sorted(names))
    except ValueError as error:
        raise InputError(str(error)) from None


def budget_of(settings: Settings, changes: Mapping[str, Any]) -> int:
    """The checked budget of steps that these changes ask for, or else that of the settings."""
    steps = changes.get("steps", settings.steps)
    return checked(Settings, {"algorithm": settings.algorithm, "steps": steps}).steps


def changed(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A recipe that is first fitted to its budget, and then has some fields changed.

    Entries of `sb3` are added to those that are there. The algorithm cannot change, as an agent's name
    says what it is.
    """
    changes = known_fields(changes, type(settings).model_fields.keys() - {"algorithm"})
    fields = settings.model_dump(mode="json") | settings.for_budget(budget_of(settings, changes))
    if isinstance(changes.get("sb3"), Mapping):
        changes["sb3"] = {**fields["sb3"], **changes["sb3"]}
    return checked(type(settings), fields | changes)


def require_installed(settings: Settings) -> None:
    """Refuse settings that the installed packages cannot train by."""
    if settings.sb3_class:
        require_extra("agents", settings.sb3_class[0])
        require_extra("agents", "torch")
