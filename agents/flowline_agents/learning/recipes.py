"""The built-in agents by name, and their settings as overrides and run.json hold them: flat, in one table."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from flowline_agents.learning.library.settings import CLASSES, LibrarySettings, tuned
from flowline_agents.learning.model_based.settings import MODEL_DQN, MODEL_PPO, ModelSettings
from flowline_agents.learning.sampled.settings import SAMPLED, SampledSettings
from flowline_agents.learning.settings import Settings
from flowline_agents.learning.shared.settings import NetworkSettings
from flowline_agents.learning.simulator.settings import (
    Q_LEARNING,
    SIMULATOR_DQN,
    SIMULATOR_PPO,
    QLearningSettings,
    SimulatorSettings,
)
from flowline_gym import InputError
from flowline_gym.errors import require_choice
from flowline_gym.lines.fields import describe, tidy_keys


def _library(algorithm: Any) -> LibrarySettings:
    information: Any = "status" if algorithm == "recurrent-ppo" else "full"
    return LibrarySettings(
        algorithm=algorithm, steps=10**6, information=information, **tuned(algorithm, 10**6)
    )


RECIPES: dict[str, Settings] = {
    **{f"sb3-{algorithm}": _library(algorithm) for algorithm in CLASSES},
    "stock-ppo": NetworkSettings(algorithm="ppo"),
    "stock-dqn": NetworkSettings(algorithm="dqn"),
    "model-ppo": MODEL_PPO,
    "model-dqn": MODEL_DQN,
    "simulator-ppo": SIMULATOR_PPO,
    "simulator-dqn": SIMULATOR_DQN,
    "q-learning": Q_LEARNING,
}
# Each keeps its meaning: today's recipe, with any changes.
OLD_NAMES: dict[str, tuple[str, dict[str, str]]] = {
    "plain-ppo": ("model-ppo", {}),
    "plain-dqn": ("model-dqn", {}),
    "memory-ppo": ("model-ppo", {"information": "status"}),
    "ppo": ("simulator-ppo", {}),
    "dqn": ("simulator-dqn", {}),
}
NAMES = (*RECIPES, *OLD_NAMES)

# Our own learners share one flat table, in which a field that a learner lacks has this value.
_IDLE: dict[str, Any] = {
    name: 0.0 if name == "doubt" else None if field.is_required() else field.default
    for learner in (SimulatorSettings, ModelSettings, SampledSettings)
    for name, field in learner.model_fields.items()
}
_IGNORED = ("rounds", "updates")  # by the learners that lack them, whatever their value
# To set one of these moves a recipe to the learner that has it.
_TELLING = {
    "plain": ("reward_spread", "error_clip", "return_steps", "exogenous_test", "doubt"),
    "simulator": ("both_actions", "dueling", "reward_scale"),
}
_AIDS = ("even_sampling", "random_starts", "idle_penalty", "reward_centre")


def recipe(name: str, /, **changes: Any) -> Settings:
    """A built-in recipe, fitted to its budget, with any fields changed."""
    require_choice("algo", name, NAMES)
    current, implied = OLD_NAMES.get(name, (name, {}))
    base = RECIPES[current]
    changes = implied | _tidied(changes, base)
    if isinstance(base, ModelSettings) and _asks_for_sampled_targets(changes):
        base = SAMPLED[base.algorithm]
    steps = _checked(Settings, {"algorithm": base.algorithm, "steps": changes.get("steps", base.steps)}).steps
    return updated(updated(base, base.for_budget(steps)), changes)


def _asks_for_sampled_targets(changes: Mapping[str, Any]) -> bool:
    only_sampled = any(map(changes.get, ("random_starts", "return_steps", "gae_lambda")))
    return only_sampled or not all(changes.get(key, True) for key in ("doubt", "reward_spread"))


def new_name(name: str) -> str | None:
    """What to write today in place of an old name."""
    if name not in OLD_NAMES:
        return None
    current, implied = OLD_NAMES[name]
    return current + "".join(f" with --{option} {value}" for option, value in implied.items())


def to_flat(settings: Settings) -> dict[str, Any]:
    """A learner's settings as a run stores them."""
    idle = {} if isinstance(settings, LibrarySettings) else _IDLE
    return (
        {"algorithm": settings.algorithm, "family": settings.family} | idle | settings.model_dump(mode="json")
    )


def from_flat(flat: Mapping[str, Any]) -> Settings:
    """A learner's own settings, checked. A field of another learner's is refused unless it is idle."""
    learner = _learner(flat)
    own = {name: value for name, value in flat.items() if name in learner.model_fields}
    for name in sorted(flat.keys() - own.keys() - {"family", *_IGNORED}):
        if name not in _IDLE or (flat[name] and flat[name] != _IDLE[name]):
            raise InputError(f"{name} has no effect on {flat['algorithm']} with these settings; remove it")
    if learner.family == "plain" and not own.get("reward_spread"):
        needing = next((name for name in _TELLING["plain"] if flat.get(name)), 'family = "plain"')
        raise InputError(f"{needing} needs a reward_spread; give one")
    return _checked(learner, own)


def _learner(flat: Mapping[str, Any]) -> type[Settings]:
    """Settings that name no family, as the first release's do, are of the one whose fields they set."""
    told = (family for family, names in _TELLING.items() if any(map(flat.get, names)))
    family = flat.get("family") or next(told, "simulator" if any(map(flat.get, _AIDS)) else "stock")
    learners: dict[str, type[Settings]] = {
        "library": LibrarySettings,
        "stock": NetworkSettings,
        "simulator": SimulatorSettings,
        "plain": ModelSettings if flat.get("doubt") else SampledSettings,
    }
    require_choice("family", family, learners)
    return QLearningSettings if flat["algorithm"] == "q-learning" else learners[family]


def updated(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A checked copy with some flat fields changed. Entries of `sb3` are merged."""
    flat, changes = to_flat(settings), _tidied(changes, settings)
    if isinstance(changes.get("sb3"), Mapping):
        changes["sb3"] = {**flat["sb3"], **changes["sb3"]}
    if any(name in changes for names in _TELLING.values() for name in names):
        del flat["family"]
    return from_flat(flat | changes)


def _tidied(changes: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    known = set(to_flat(settings))
    if isinstance(settings, LibrarySettings):
        known -= {"algorithm", "family"}  # its name says what it is
    try:
        return tidy_keys(changes, sorted(known))
    except ValueError as error:
        raise InputError(str(error)) from None


def _checked(learner: type[Settings], fields: Mapping[str, Any]) -> Settings:
    try:
        return learner(**fields)
    except ValidationError as error:
        raise InputError(describe(error)) from None
