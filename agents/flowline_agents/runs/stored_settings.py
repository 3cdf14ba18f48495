"""A recipe's settings as run.json holds them, and the learner that they belong to."""

from collections.abc import Mapping
from typing import Any

from flowline_agents.learners.registry import LEARNERS, Learner, checked
from flowline_agents.learners.settings import Settings
from flowline_agents.legacy.flat_settings import from_flat, to_flat
from flowline_agents.legacy.sampled.settings import SampledSettings
from flowline_gym.errors import require_choice

CUSTOM = "custom"  # the `algorithm` of a user's own agent, which has no recipe
_RETIRED = {"sampled": Learner(SampledSettings, "flowline_agents.legacy.sampled.train", True)}


def learner_of(settings: Settings) -> Learner:
    """The learner that trains by these settings."""
    return (LEARNERS | _RETIRED)[settings.learner]


def to_stored(settings: Settings) -> dict[str, Any]:
    """The settings as JSON data, with the name of their learner."""
    return {"learner": settings.learner, **to_flat(settings)}


def from_stored(stored: Mapping[str, Any]) -> Settings:
    """The settings of a run of any release, checked."""
    if "learner" not in stored:
        return from_flat(stored)
    require_choice("learner", stored["learner"], learners := LEARNERS | _RETIRED)
    kind = learners[stored["learner"]].settings
    return checked(kind, {name: value for name, value in stored.items() if name in kind.model_fields})


def saves_model_alone(stored: Mapping[str, Any]) -> bool:
    """Whether a run's settings give its model's class and env. Any other model is saved with both."""
    return stored["algorithm"] != CUSTOM and learner_of(from_stored(stored)).saves_model_alone
