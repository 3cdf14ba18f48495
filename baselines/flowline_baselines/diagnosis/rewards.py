"""What is known of the rewards that a critic learned from."""

from typing import NamedTuple

from flowline_baselines.scoring.probing.remote import OutOfSightError
from flowline_baselines.scoring.probing.rig import Rig
from flowline_baselines.scoring.subject import Subject, is_model


class Rewards(NamedTuple):
    """What a learner did to an env's rewards before it fitted values to them. None is not known."""

    scale: float | None = 1.0
    shift: float | None = 0.0
    by_condition: bool = False  # whether it may also have taken out a function of the machines' condition
    note: str = ""  # why the scale is not known, or what it rests on


def rewards_of(subject: Subject, told: Rewards | None) -> tuple[Rig, Rewards]:
    """The env whose rewards to measure, and what became of them. To have `told` vouches for the env."""
    rig, training = Rig(subject.env), subject.training
    if training.relative:
        return rig, Rewards(training.relative.factor, None, by_condition=True)
    rewards = told or Rewards()
    if told is None and is_model(subject.policy) and training.env is not rig.given:
        rig, rewards = _as_loaded(subject, rig) if training.env is None else _in_own_env(subject, rig)
    for layer in map(vars, rig.layers):
        statistics = layer.get("ret_rms", layer.get("return_rms"))
        # Users switch it off for evaluation, and then nothing says whether it was on in training.
        if layer.get("norm_reward") is False and not (rig.given is training.env and layer["training"]):
            return rig, _unknown("The env's normaliser has been switched off.")
        if layer.get("norm_reward", True) and statistics is not None and statistics.count < 1:
            return rig, _unknown("The env's normaliser has seen no rewards.")
    return rig, rewards


def _unknown(why: str) -> Rewards:
    return Rewards(None, note=why)


def _in_own_env(subject: Subject, given: Rig) -> tuple[Rig, Rewards]:
    try:
        own = Rig(subject.training.env)
    except OutOfSightError:
        return given, _unknown("The env of training cannot be run here.")
    if own.task.lines == given.task.lines:
        return own, Rewards()
    return given, Rewards() if own.plain and given.plain else _unknown("It learned on another line.")


def _as_loaded(subject: Subject, given: Rig) -> tuple[Rig, Rewards]:
    normalising = any("ret_rms" in vars(layer) for layer in given.layers)
    if subject.training.normalised is not False and not normalising:
        return given, _unknown("It may have learned under VecNormalize; if it did not, pass reward_scale=1.")
    return given, Rewards(
        note="A loaded model has no env of training, so it is taken to have had this one's rewards."
    )
