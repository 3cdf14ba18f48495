"""Bringing what any release stored to today's form, as dict to dict. No other code knows the older forms."""

from collections.abc import Mapping
from typing import Any

from flowline_agents.learners.registry import CUSTOM
from flowline_gym.audit.usage import UNWATCHED

Document = dict[str, Any]

# What a run that predates the envs' record did beyond `reset` and `step`, by the setting that made it do so.
_USE_BY_SETTING = {
    "even_sampling": "steers the random numbers",
    "random_starts": "restarts in chosen states",
    "both_actions": "forks the env",
    "idle_penalty": "reads the true state",
}
# A table of the first release names no family. It is of the one whose fields it sets.
_FAMILY_FIELDS = {
    "plain": ("reward_spread", "error_clip", "return_steps", "exogenous_test", "doubt"),
    "simulator": ("both_actions", "dueling", "reward_scale", "reward_centre", *_USE_BY_SETTING),
}
_RECIPE_NAMES = {
    "ppo": "simulator-ppo",
    "dqn": "simulator-dqn",
    "plain-ppo": "model-ppo",
    "plain-dqn": "model-dqn",
    "memory-ppo": "model-ppo",
}
_FIRST_WITH_WINDOWS = (0, 6)  # the release from which episodes go on, on a long-run line
# The release from which a stored figure has today's definition.
_DEFINED_SINCE = {"levels": (0, 6), "information_captured": (0, 6), "checks": (0, 7)}


def figures_since_redefined(versions: Mapping[str, str]) -> list[str]:
    """The figures of a run that were found in another way by the release that made it."""
    return [name for name, since in _DEFINED_SINCE.items() if _release(versions) < since]


def _release(versions: Mapping[str, str]) -> tuple[int, ...]:
    return tuple(int(part) for part in versions.get("flowline-gym", "0").split(".")[:2])


def current_run(stored: Mapping[str, Any]) -> Document:
    """A run.json, with every field that today's have."""
    settings = current_settings(stored["settings"])
    versions = stored.get("versions", {})
    had_time_limit = settings.get("learner", CUSTOM) in ("library", "stock", CUSTOM) or (
        settings["learner"] in ("simulator", "tabular") and not settings.get("random_starts")
    )
    absent = {
        "simulator_uses": _uses_by_settings(settings),
        "reward": "expected",
        "no_critic": "the run was stored without that check; to make it from the model, add --model",
        "versions": versions,
        **dict.fromkeys(["buffer", "steps_taken", "learning_regret", "model_note", "training_gamma"]),
        **dict.fromkeys(["training_masks", "critic", "table_checksum"]),
    }
    derived = {
        "settings": settings,
        "shown_name": _shown_name(stored["agent"], settings),
        "episodes_restarted": had_time_limit and _release(versions) < _FIRST_WITH_WINDOWS,
    }
    return absent | dict(stored) | derived


def current_settings(stored: Mapping[str, Any]) -> Document:
    """A run's settings. Those of a recipe name their learner, which the first four releases' do not."""
    if stored["algorithm"] == CUSTOM:
        hashes_of_captured_values = ("holds", "holds_ours", "python", "release")
        return {key: value for key, value in stored.items() if key not in hashes_of_captured_values}
    return {"learner": stored.get("learner") or _learner_by_fields(stored), **stored}


def current_manifest(stored: Mapping[str, Any]) -> Document:
    """A comparison.json, with every field that today's have, and today's names for its recipes."""
    requests = {
        name: request and {**request, "base": _RECIPE_NAMES.get(request["base"], request["base"])}
        for name, request in stored.get("requests", {}).items()
    }
    return {"buffers": {}, "runs": [], **stored, "requests": requests}


def current_pickled_run(state: Mapping[str, Any]) -> Document:
    """The fields of a pickled `Run`."""
    run = current_run({key: state[key] for key in ("agent", "settings")})
    absent = {key: run[key] for key in ("simulator_uses", "shown_name", "no_critic")}
    return absent | dict(state) | {"settings": run["settings"]}


def _learner_by_fields(settings: Mapping[str, Any]) -> str:
    by_fields = (family for family, names in _FAMILY_FIELDS.items() if any(map(settings.get, names)))
    family = settings.get("family") or next(by_fields, "stock")
    if settings["algorithm"] == "q-learning":
        return "tabular"
    if family == "plain":
        return "model-based" if settings.get("doubt") else "sampled"
    return family


def _uses_by_settings(settings: Mapping[str, Any]) -> list[str]:
    if settings["algorithm"] == CUSTOM:
        return [UNWATCHED]  # the plain track is a claim, and needs evidence
    return sorted(use for name, use in _USE_BY_SETTING.items() if settings.get(name))


def _shown_name(name: str, settings: Mapping[str, Any]) -> str:
    """The names "ppo" and "dqn" now mean SB3's own, so any other recipe under them says what it is."""
    learner = settings.get("learner")
    return f"{learner}-{name}" if name in ("ppo", "dqn") and learner not in (None, "library") else name
