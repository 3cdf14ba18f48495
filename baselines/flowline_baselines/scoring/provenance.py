"""Checking an env against what a Stable-Baselines3 model remembers of its training."""

import warnings
from typing import Any

import gymnasium
import numpy as np

from flowline_baselines.scoring.rig import Rig, remote_task
from flowline_baselines.scoring.survey import Survey, alike
from flowline_gym import InputError, InputWarning

_BATCH = 65_536
_ADVICE = (
    "pass the env with the modes and wrappers of training, such as its VecNormalize. "
    "To score it in this env regardless, pass a function that calls its predict"
)


def training_env(model: Any) -> Any:
    """The env that a model holds, if any."""
    return model.get_env() if callable(getattr(model, "get_env", None)) else None


def check_statistics(rig: Rig) -> None:
    """Refuse observations that are normalised by statistics of nothing."""
    for layer in rig.layers:
        if getattr(vars(layer).get("obs_rms"), "count", 1) < 1 and vars(layer).get("norm_obs", True):
            raise InputError(
                f"env: the statistics of its {type(layer).__name__} have seen no data; load those of training"
            )


def check_spaces(model: Any, rig: Rig) -> None:
    """Refuse a model that was built for other spaces."""
    for name in ("observation_space", "action_space"):
        own, given = getattr(model, name, None), getattr(rig, name)
        if isinstance(own, gymnasium.Space) and own != given:
            raise InputError(
                f"env: its {name} is {given}, but the policy was trained on {own}; "
                "pass an env with the line, modes and wrappers of training"
            )


def survey_training(model: Any, rig: Rig) -> Survey | None:
    """The evidence on the env that a model last learned from, if that is another one and can be run."""
    env = training_env(model)
    if env is None or env is rig.env or _forgot(model):
        return None
    try:
        trained = Rig(env, masked=rig.has_masks)
        with trained.running():
            return Survey(trained)
    except InputError:
        task = remote_task(env)
    if task and (task.observation, task.information) != (rig.task.observation, rig.task.information):
        raise _mismatch("on other observations than this env gives")
    return None


def check_training(model: Any, survey: Survey, trained: Survey | None) -> None:
    """Refuse an env whose observations or actions differ from those of a model's training."""
    if trained and not _same_observations(survey, trained):
        raise _mismatch("on other observations than this env gives")
    if trained and not _same_actions(survey, trained):
        raise _mismatch("with actions that reach the line otherwise than in this env")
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
    if normalising and training_env(model) is survey.rig.env:
        return  # the model's own statistics, which may still be moving fast
    last = getattr(model, "_last_obs", None)
    if isinstance(last, np.ndarray) and survey.tabulated and not _can_show(survey, last, normalising):
        raise _mismatch("on other observations than this env gives")


def _cannot_check(why: str, advice: str) -> None:
    message = f"policy: {why}, so the env's wrappers cannot be checked against those of training; {advice}"
    warnings.warn(message, InputWarning, stacklevel=7)


def _mismatch(how: str) -> InputError:
    return InputError(f"env: the policy was trained {how}; {_ADVICE}")


def _forgot(model: Any) -> bool:
    """Whether a trained model was given an env afterwards, which makes SB3 drop its last observations."""
    return getattr(model, "num_timesteps", 0) > 0 and getattr(model, "_last_obs", ...) is None


def _common(ours: Survey, theirs: Survey) -> np.ndarray:
    """States that mean the same in both: all of them, or on lines of two sizes only the empty one."""
    same = ours.rig.task.chain.state_counts == theirs.rig.task.chain.state_counts
    return np.arange(ours.size if same else 1)


def _same_observations(ours: Survey, theirs: Survey) -> bool:
    a, b = ours.rig.task, theirs.rig.task
    if (a.observation, a.information, ours.tabulated) != (b.observation, b.information, theirs.tabulated):
        return False
    if not ours.tabulated or (ours.frames is None and theirs.frames is None):
        return not ours.tabulated or alike(ours.first, theirs.first)
    states = _common(ours, theirs)
    return alike(ours.first, theirs.first) and alike(ours.frames_of(states), theirs.frames_of(states))


def _same_actions(ours: Survey, theirs: Survey) -> bool:
    if ours.rates is None or theirs.rates is None or not (ours.steady and theirs.steady):
        return (ours.rates is None, ours.steady) == (theirs.rates is None, theirs.steady)
    states = _common(ours, theirs)
    return alike(ours.rates[states], theirs.rates[states])


def _can_show(survey: Survey, last: np.ndarray, normalising: bool) -> bool:
    """Whether the env has states with the model's last observations. Running statistics may have drifted."""
    unseen = last.reshape(len(last), -1)[:8, -survey.width :].astype(np.float64)
    tolerance = 0.25 if normalising else 1e-5
    for start in range(0, survey.size, _BATCH):
        frames = survey.frames_of(np.arange(start, min(start + _BATCH, survey.size)))
        unseen = unseen[
            [(np.abs(frames - row) / (1 + np.abs(row))).max(axis=1).min() > tolerance for row in unseen]
        ]
        if not len(unseen):
            return True
    return False
