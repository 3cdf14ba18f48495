"""The one flat table of settings that all our own learners shared in the first four releases.

Such a table does not name its learner, which is therefore told from the fields that are set. Stored runs and
released overrides rely on that. A new run.json still has every key of the table, as programs read them.
"""

from collections.abc import Mapping
from typing import Any

from flowline_agents.learners.library.settings import LibrarySettings
from flowline_agents.learners.model_based.settings import ModelSettings
from flowline_agents.learners.registry import budget_of, checked, known_fields
from flowline_agents.learners.settings import Settings
from flowline_agents.learners.simulator.settings import SimulatorSettings, StockSettings
from flowline_agents.learners.tabular.settings import TabularSettings
from flowline_agents.legacy.sampled.settings import SAMPLED, SampledSettings
from flowline_gym.errors import InputError, require_choice

# By today's learner, the table's `family`.
_FAMILIES = {
    "library": "library",
    "stock": "stock",
    "simulator": "simulator",
    "tabular": "simulator",
    "model-based": "plain",
    "sampled": "plain",
}
# The value that a field has in the table of a learner that lacks it.
_UNSET: dict[str, Any] = {
    name: 0.0 if name == "doubt" else None if field.is_required() else field.default
    for kind in (SimulatorSettings, ModelSettings, SampledSettings)
    for name, field in kind.model_fields.items()
}
IGNORED = ("rounds", "updates")  # by the learners that lack them, whatever their value
# To set one of these fields moves a recipe to the family that has it.
_FAMILY_FIELDS = {
    "plain": ("reward_spread", "error_clip", "return_steps", "exogenous_test", "doubt"),
    "simulator": ("both_actions", "dueling", "reward_scale"),
}
_AIDS = ("even_sampling", "random_starts", "idle_penalty", "reward_centre")


def uses_flat_table(settings: Settings) -> bool:
    """Whether these are the settings of a learner that shared the table."""
    return settings.learner in _FAMILIES and settings.learner != "library"


def to_flat(settings: Settings) -> dict[str, Any]:
    """A learner's fields, with all the other keys that earlier releases stored for that learner."""
    family = {"family": _FAMILIES[settings.learner]} if settings.learner in _FAMILIES else {}
    unset = _UNSET if uses_flat_table(settings) else {}
    return {"algorithm": settings.algorithm} | family | unset | settings.model_dump(mode="json")


def from_flat(flat: Mapping[str, Any]) -> Settings:
    """The checked settings of a table. A field of another learner's is refused unless it is unset."""
    kind = _settings_class(flat)
    names = kind.model_fields.keys() - (_FAMILY_FIELDS["simulator"] if kind is StockSettings else ())
    fields = {name: value for name, value in flat.items() if name in names}
    for name in sorted(flat.keys() - fields.keys() - {"family", *IGNORED}):
        if name not in _UNSET or (flat[name] and flat[name] != _UNSET[name]):
            raise InputError(f"{name} has no effect on {flat['algorithm']} with these settings; remove it")
    if _FAMILIES[kind.learner] == "plain" and not fields.get("reward_spread"):
        needing = next((name for name in _FAMILY_FIELDS["plain"] if flat.get(name)), 'family = "plain"')
        raise InputError(f"{needing} needs a reward_spread; give one")
    return checked(kind, fields)


def _settings_class(flat: Mapping[str, Any]) -> type[Settings]:
    """A table that names no family, as the first release's do not, is of the one whose fields it sets."""
    by_fields = (family for family, names in _FAMILY_FIELDS.items() if any(map(flat.get, names)))
    family = flat.get("family") or next(by_fields, "simulator" if any(map(flat.get, _AIDS)) else "stock")
    classes: dict[str, type[Settings]] = {
        "library": LibrarySettings,
        "stock": StockSettings,
        "simulator": SimulatorSettings,
        "plain": ModelSettings if flat.get("doubt") else SampledSettings,
    }
    require_choice("family", family, classes)
    return TabularSettings if flat["algorithm"] == "q-learning" else classes[family]


def changed_in_flat_table(base: Settings, changes: Mapping[str, Any]) -> Settings:
    """A recipe, fitted to its budget, with any keys of the table changed. That may swap its learner."""
    changes = known_fields(changes, to_flat(base))
    if isinstance(base, ModelSettings) and _asks_for_sampled_targets(changes):
        base = SAMPLED[base.algorithm]
    flat = to_flat(base) | base.for_budget(budget_of(base, changes))
    if isinstance(changes.get("sb3"), Mapping):
        changes["sb3"] = {**flat["sb3"], **changes["sb3"]}
    if any(name in changes for names in _FAMILY_FIELDS.values() for name in names):
        del flat["family"]
    return from_flat(flat | changes)


def _asks_for_sampled_targets(changes: Mapping[str, Any]) -> bool:
    only_sampled = any(map(changes.get, ("random_starts", "return_steps", "gae_lambda")))
    return only_sampled or not all(changes.get(key, True) for key in ("doubt", "reward_spread"))
