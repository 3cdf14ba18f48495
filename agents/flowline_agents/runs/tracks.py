"""The two tracks: "plain" runs only call `reset` and `step`, and "simulator" runs do more."""

from collections.abc import Mapping
from typing import Any

from flowline_gym.envs.usage import UNWATCHED

_AIDS = {
    "even_sampling": "steers the random numbers",
    "random_starts": "restarts in chosen states",
    "both_actions": "forks the env",
    "idle_penalty": "reads the true state",
}


def uses_by_settings(settings: Mapping[str, Any]) -> list[str]:
    """What a run did beyond `reset` and `step`, for one that was stored without a record of it."""
    if settings["algorithm"] == "custom":
        return [UNWATCHED]  # "plain" is a claim, and needs evidence
    return sorted(use for aid, use in _AIDS.items() if settings.get(aid))


def track_of(uses: list[str]) -> str:
    """The track of a run with these uses of the simulator."""
    return "simulator" if uses else "plain"
