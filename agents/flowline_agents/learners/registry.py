"""Every learner by name, and the built-in agents. A recipe is a learner's settings under an agent's name."""

import importlib
from collections.abc import Mapping
from types import ModuleType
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
from flowline_gym.errors import InputError, require_extra
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import describe, tidy_keys


class Learner(NamedTuple):
    """A settings class, and the module with the `train` function that takes those settings."""

    settings: type[Settings]
    module_name: str  # imported only when it is needed, since torch is optional and slow to import
    # If true, a run saves the model without its env, and the module's `model_class(settings)` loads it.
    saves_model_alone: bool = False

    @property
    def module(self) -> ModuleType:
        """The learner's `train.py`."""
        return importlib.import_module(self.module_name)

    def train(self, settings: Settings, line: BaseLine, seed: int, record: Record) -> Any:
        """Train, and return the last policy, or a pair of it and the env to score it in."""
        return self.module.train(settings, line, seed, record)


LEARNERS = {
    "library": Learner(LibrarySettings, "flowline_agents.learners.library.train"),
    "lagrangian": Learner(LagrangianSettings, "flowline_agents.learners.lagrangian.train"),
    "stock": Learner(StockSettings, "flowline_agents.learners.simulator.train", True),
    "simulator": Learner(SimulatorSettings, "flowline_agents.learners.simulator.train", True),
    "model-based": Learner(ModelSettings, "flowline_agents.learners.model_based.train", True),
    "tabular": Learner(TabularSettings, "flowline_agents.learners.tabular.train"),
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
