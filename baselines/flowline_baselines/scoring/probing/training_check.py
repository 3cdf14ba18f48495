"""Checking that a policy is scored in an env like the one that it was trained in."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from flowline_baselines.scoring.calling import arguments_of
from flowline_baselines.scoring.probing.env_driver import EnvDriver
from flowline_baselines.scoring.probing.env_probe import EnvProbe, Sees, all_close
from flowline_baselines.scoring.subject import OutOfSightError, Subject, is_model, is_table
from flowline_gym import InputError
from flowline_gym.envs.task import Task
from flowline_gym.errors import warn
from flowline_gym.wrappers import FinishJobs

_BATCH = 65_536
_OTHER_OBSERVATIONS = "on other observations than this env gives"
_PREDICT = "lambda seen: model.predict(seen, deterministic=True)[0]"
_PREDICT_MASKED = (
    "lambda seen, action_masks: model.predict(seen, action_masks=action_masks, deterministic=True)[0]"
)


def check_setup(subject: Subject, driver: EnvDriver) -> EnvProbe | None:
    """Refuse other spaces and empty statistics, before the env is run.

    Returns a probe of the env of training, if the policy still holds one and it is not this env.
    """
    if is_table(subject.policy):
        return None
    for name in ("observation_space", "action_space"):
        trained, given = getattr(subject.policy, name, None), getattr(driver, name)
        if isinstance(trained, gymnasium.Space) and trained != given:
            raise _mismatch(f"with the {name} {trained}, and this env's is {given}")
    for layer in driver.layers:
        statistics = vars(layer).get("obs_rms")
        by_key = statistics.values() if isinstance(statistics, dict) else [statistics]
        if any(getattr(each, "count", 1) < 1 for each in by_key) and vars(layer).get("norm_obs", True):
            name = type(layer).__name__
            raise InputError(f"env: the statistics of its {name} have seen no data; load those of training")
    if subject.training.env is None or subject.training.env is driver.given:
        return None
    try:
        trained = EnvDriver(subject.training.env, masked=driver.masked, info_masks=driver.info_masks)
        trained.fix_line((driver if trained.task.context else trained).task.lines[0])
        with trained.running():
            return EnvProbe(trained)
    except InputError:
        _cannot_check("the env that it was trained in cannot be run here", "pass that env if it has any")
        return None


def check_training(subject: Subject, probe: EnvProbe, trained: EnvProbe | None) -> None:
    """Refuse an env whose observations or actions differ from training's, and say what is not known."""
    model, training, driver = subject.policy, subject.training, probe.driver
    normalising = _is_normalising(driver)
    _check_masks_exist(subject, driver)
    if trained:
        _compare(probe, trained)
    elif training.env is not driver.given and "context" in (training.label or ()):
        _compare_modes(driver.task, training.label or {})
    elif training.env is not driver.given and is_model(model) and len(driver.task.context) > 1:
        raise InputError(
            "policy: it keeps no record of its context. If it had this env's, in this order "
            f"({', '.join(driver.task.context)}), pass {_PREDICT}"
        )
    if hasattr(model, "obs_to_tensor"):
        _cannot_check("a bare network keeps no record of training", "pass the model itself")
    if training.erased and training.normalised and not normalising:
        raise _mismatch("under VecNormalize, and this env has none")
    if training.erased and training.normalised is None and not normalising:
        _cannot_check("loading it with env= erased its record of training", "load it without env=")
    last = getattr(model, "_last_obs", None)
    own_statistics = normalising and training.env is driver.given  # which may still be moving fast
    checkable = isinstance(last, np.ndarray | dict) and probe.sees is not Sees.MORE and not own_statistics
    if checkable and not _can_show(probe, driver.packing.pack(last), np.arange(probe.size)):
        raise _mismatch(_OTHER_OBSERVATIONS)


def with_known_masking(subject: Subject) -> Subject:
    """The subject, with whether it learned under masks worked out as far as that can be done.

    A model whose last rollout masked nothing learned without masks, if its env would have masked some action
    in that rollout.
    """
    training = subject.training
    if training.masked is not None or training.unmasked_rollout is None or training.env is None:
        return subject
    try:
        driver = EnvDriver(training.env, masked=True)
    except OutOfSightError:
        return subject
    driver.fix_line(driver.task.lines[0])
    with driver.running():
        probe = EnvProbe(driver)
    if (masks := probe.masks_of(np.arange(probe.size))) is None:
        return subject.trained(masked=False)
    seen = np.unique(driver.packing.pack(training.unmasked_rollout).reshape(-1, probe.first.size), axis=0)
    if probe.sees is Sees.MORE or _can_show(probe, seen, np.flatnonzero(masks.all(axis=1)), rows=64):
        return subject
    return subject.trained(masked=False)


def _check_masks_exist(subject: Subject, driver: EnvDriver) -> None:
    """Refuse an env without the masks that a policy needs, and a policy whose use of masks is unknown."""
    arguments, training = arguments_of(subject.policy), subject.training
    is_maskable_model = driver.masked and is_model(subject.policy)
    if driver.masked and not driver.has_masks:
        if is_maskable_model or arguments.mask_name in arguments.required:
            raise _mismatch("under action masks, and this env has no action_masks")
        warn(f"policy: it takes {arguments.mask_name}, but this env has no masks, so it is given none")
    elif is_maskable_model and subject.policy.num_timesteps and training.masked is None:
        raise InputError(
            "policy: it keeps no record of whether it learned under action masks. To give it this env's, "
            f"pass {_PREDICT_MASKED}; to give it none, pass {_PREDICT}"
        )
    elif is_maskable_model and subject.policy.num_timesteps and training.env is None:
        _cannot_check("it no longer holds the env whose masks it learned under", "pass one like it")
    elif arguments.takes_any and not arguments.mask_name and driver.task.chain.line.dispatches:
        raise InputError(
            "policy: it takes **kwargs, so it may or may not want action masks. To give it this env's, pass "
            "lambda seen, action_masks: policy(seen, action_masks=action_masks); to give it none, pass "
            "lambda seen: policy(seen)"
        )


def _cannot_check(why: str, advice: str) -> None:
    warn(f"policy: {why}, so the env's wrappers cannot be checked against those of training; {advice}")


def _mismatch(how: str) -> InputError:
    return InputError(
        f"env: the policy was trained {how}; pass the env with the modes and wrappers of training, such as "
        "its VecNormalize. To score it in this env regardless, pass a function that calls its predict"
    )


def _compare_modes(task: Task, label: Mapping[str, Any]) -> None:
    visible = task.chain.conditions.visible
    shows_the_same = np.array_equal(visible(task.information), visible(label["information"]))
    for name in ("observation", "context", *["information"] * (not shows_the_same)):
        if label[name] != getattr(task, name):
            raise _mismatch(f"{_OTHER_OBSERVATIONS}: its {name} was {label[name]}, not {getattr(task, name)}")


def _compare(ours: EnvProbe, theirs: EnvProbe) -> None:
    """Refuse two probed envs that show different observations, or do different things with an action."""
    a, b = ours.driver.task, theirs.driver.task
    _compare_modes(a, b.label)
    if ours.driver.is_bare and theirs.driver.is_bare:
        return
    # The states that mean the same in both: on lines of two sizes, only the empty one.
    states = np.arange(ours.size if a.chain.state_counts == b.chain.state_counts else 1)
    our_masks, their_masks = ours.masks_of(states), theirs.masks_of(states)
    by_state = ours.sees is not Sees.MORE
    if our_masks is not None and their_masks is not None:
        if ours.sees is theirs.sees is Sees.MORE:
            warn("env: it has memory, so its action masks cannot be compared with those of training")
        elif Sees.MORE in (ours.sees, theirs.sees) or not np.array_equal(our_masks, their_masks):
            raise _mismatch("under other action masks or wrappers than this env has")
    # `FinishJobs` is meant to be taken away after training, so its overrides in mid-job do not count.
    aided = any(isinstance(layer, FinishJobs) for layer in (*ours.driver.layers, *theirs.driver.layers))
    compared = states[~a.chain.mid_job[states]] if aided else states
    if not all_close(ours.line_actions[compared], theirs.line_actions[compared]):
        raise _mismatch("with actions that reach the line otherwise than in this env")
    if ours.sees is not theirs.sees or (
        by_state and not all_close(ours.frames_of(states), theirs.frames_of(states))
    ):
        raise _mismatch(_OTHER_OBSERVATIONS)


def _is_normalising(driver: EnvDriver) -> bool:
    return any(vars(layer).keys() & {"obs_rms", "ret_rms"} for layer in driver.layers)


def _can_show(probe: EnvProbe, seen: np.ndarray, states: np.ndarray, rows: int = 8) -> bool:
    """Whether, for the first `rows` observations that a model saw in training, one of `states` gives each.

    A normaliser's statistics may have drifted since then, so it gets a wide tolerance.
    """
    unseen = list(seen.reshape(len(seen), -1)[:rows, -probe.width :].astype(np.float64))
    tolerance = 0.25 if _is_normalising(probe.driver) else 1e-5
    for start in range(0, len(states), _BATCH):
        frames = probe.frames_of(states[start : start + _BATCH])
        # A family's context is the same in every state, and was another line's when the model last saw it.
        told = np.ptp(frames, axis=0) > 0 if probe.driver.task.context else True
        distances = [(told * np.abs(frames - row) / (1 + np.abs(row))).max(axis=1).min() for row in unseen]
        if not (unseen := [row for row, far in zip(unseen, distances, strict=True) if far > tolerance]):
            return True
    return False
