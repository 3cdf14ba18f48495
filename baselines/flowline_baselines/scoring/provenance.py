"""Checking an env against what a Stable-Baselines3 model remembers of its training."""

from typing import Any

import gymnasium
import numpy as np

from flowline_baselines.scoring.asking import needs_masks
from flowline_baselines.scoring.rig import Rig
from flowline_baselines.scoring.survey import Survey, Way, alike
from flowline_gym import InputError
from flowline_gym.errors import warn

_BATCH = 65_536
_OTHER_OBSERVATIONS = "on other observations than this env gives"


def training_env(model: Any) -> Any:
    """The env that a model holds, if any."""
    return model.get_env() if callable(getattr(model, "get_env", None)) else None


def check_setup(model: Any, rig: Rig) -> None:
    """Refuse a model that was built for other spaces or for masks, and statistics of nothing."""
    for name in ("observation_space", "action_space"):
        own, given = getattr(model, name, None), getattr(rig, name)
        if isinstance(own, gymnasium.Space) and own != given:
            raise InputError(
                f"env: its {name} is {given}, but the policy was trained on {own}; "
                "pass an env with the line, modes and wrappers of training"
            )
    if needs_masks(model) and not rig.has_masks:
        raise InputError(
            "env: the policy acts under action masks, and this env has no action_masks; "
            "pass the env of training"
        )
    for layer in rig.layers:
        if getattr(vars(layer).get("obs_rms"), "count", 1) < 1 and vars(layer).get("norm_obs", True):
            raise InputError(
                f"env: the statistics of its {type(layer).__name__} have seen no data; load those of training"
            )


def survey_training(model: Any, rig: Rig) -> Survey | None:
    """The evidence on the env that a model last learned from, if that is another one and can be run."""
    env = training_env(model)
    if env is None or env is rig.given or _forgot(model):
        return None
    try:
        trained = Rig(env, masked=rig.has_masks)
        trained.narrow((rig if trained.task.context else trained).task.lines[0])
        with trained.running():
            return Survey(trained)
    except InputError:
        warn(
            "policy: the env that it was trained in cannot be run here, so this env is checked only against "
            "its last observations, and its action wrappers not at all"
        )
        return None


def check_training(model: Any, survey: Survey, trained: Survey | None) -> None:
    """Refuse an env whose observations or actions differ from those of a model's training."""
    if trained:
        _compare(survey, trained)
    normalising = any("obs_rms" in vars(layer) or "ret_rms" in vars(layer) for layer in survey.rig.layers)
    if hasattr(model, "obs_to_tensor"):
        _cannot_check("a bare network keeps no record of training", "pass the model itself")
    if _forgot(model):
        # On-policy models save this only under VecNormalize; off-policy ones always do.
        on_policy = hasattr(model, "rollout_buffer")
        if on_policy and model._last_original_obs is not None and not normalising:
            raise _mismatch("under VecNormalize, and this env has none")
        if not on_policy and not normalising:
            _cannot_check("loading it with env= erased its record of training", "load it without env=")
        return
    if normalising and training_env(model) is survey.rig.given:
        return  # the model's own statistics, which may still be moving fast
    last = getattr(model, "_last_obs", None)
    if (
        isinstance(last, np.ndarray)
        and survey.way is not Way.LIVE
        and not _can_show(survey, last, normalising)
    ):
        raise _mismatch(_OTHER_OBSERVATIONS)


def _cannot_check(why: str, advice: str) -> None:
    warn(f"policy: {why}, so the env's wrappers cannot be checked against those of training; {advice}")


def _mismatch(how: str) -> InputError:
    return InputError(
        f"env: the policy was trained {how}; pass the env with the modes and wrappers of training, such as "
        "its VecNormalize. To score it in this env regardless, pass a function that calls its predict"
    )


def _forgot(model: Any) -> bool:
    """Whether a trained model was given an env afterwards, which makes SB3 drop its last observations."""
    return getattr(model, "num_timesteps", 0) > 0 and getattr(model, "_last_obs", ...) is None


def _compare(ours: Survey, theirs: Survey) -> None:
    a, b = ours.rig.task, theirs.rig.task
    # The states that mean the same in both: on lines of two sizes, only the empty one.
    states = np.arange(ours.size if a.chain.state_counts == b.chain.state_counts else 1)
    if (a.observation, a.information, a.context) != (b.observation, b.information, b.context):
        raise _mismatch(_OTHER_OBSERVATIONS)
    if ours.rig.plain and theirs.rig.plain:
        return
    if not alike(ours.rates[states], theirs.rates[states]):
        raise _mismatch("with actions that reach the line otherwise than in this env")
    if ours.way is theirs.way is Way.LIVE:
        return
    if ours.way is not theirs.way or not alike(ours.frames_of(states), theirs.frames_of(states)):
        raise _mismatch(_OTHER_OBSERVATIONS)


def _can_show(survey: Survey, last: np.ndarray, normalising: bool) -> bool:
    """Whether the env has states with the model's last observations. Running statistics may have drifted."""
    unseen = last.reshape(len(last), -1)[:8, -survey.width :].astype(np.float64)
    tolerance = 0.25 if normalising else 1e-5
    for start in range(0, survey.size, _BATCH):
        frames = survey.frames_of(np.arange(start, min(start + _BATCH, survey.size)))
        # A family's context is the same in every state, and was another line's when the model last saw it.
        told = np.ptp(frames, axis=0) > 0 if survey.rig.task.context else True
        unseen = unseen[
            [
                (told * np.abs(frames - row) / (1 + np.abs(row))).max(axis=1).min() > tolerance
                for row in unseen
            ]
        ]
        if not len(unseen):
            return True
    return False
