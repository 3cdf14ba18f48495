"""What runs and comparisons of earlier releases did not record, worked out from their settings."""

from collections.abc import Mapping
from typing import Any

from flowline_agents.learners.settings import Settings
from flowline_agents.legacy.flat_settings import to_flat
from flowline_agents.legacy.sampled.settings import SAMPLED
from flowline_gym.envs.usage import UNWATCHED

_USE_OF_AID = {
    "even_sampling": "steers the random numbers",
    "random_starts": "restarts in chosen states",
    "both_actions": "forks the env",
    "idle_penalty": "reads the true state",
}


def uses_by_settings(settings: Mapping[str, Any]) -> list[str]:
    """What a run did beyond `reset` and `step`, for one that was stored without a record of it."""
    if settings["algorithm"] == "custom":
        return [UNWATCHED]  # the plain track is a claim, and needs evidence
    return sorted(use for aid, use in _USE_OF_AID.items() if settings.get(aid))


def could_come_from(begun: Settings, today: Settings, changes: Mapping[str, Any]) -> bool:
    """Whether a comparison that kept no record of its request may have been asked for what is asked now.

    It may if its settings, `begun`, are of today's kind and budget and have every one of the `changes`.
    """
    old, new = to_flat(begun), to_flat(today)
    same_kind = all(old.get(key) == new.get(key) for key in ("algorithm", "family"))
    default_budgets = [
        today.steps,
        *([SAMPLED[today.algorithm].steps] if new.get("family") == "plain" else []),
    ]
    return same_kind and ("steps" in changes or begun.steps in default_budgets) and _has(old, changes)


def _has(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> bool:
    return all(
        _has(settings[key], value) if key == "sb3" else settings.get(key) == value
        for key, value in changes.items()
    )
