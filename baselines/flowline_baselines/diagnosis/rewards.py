"""What is known of the rewards that a critic learned from."""

from typing import NamedTuple

from flowline_baselines.scoring.inspection import EnvStack, inspect_env
from flowline_baselines.scoring.subject import OutOfSightError, Subject, is_model


class Rewards(NamedTuple):
    """What a learner did to an env's rewards before it fitted values to them. None is not known."""

    scale: float | None = 1.0
    shift: float | None = 0.0
    by_condition: bool = False  # whether it may also have taken out a function of the machines' condition
    note: str = ""  # why the scale is not known, or what it rests on


def rewards_of(subject: Subject, stated: Rewards | None) -> tuple[EnvStack, Rewards]:
    """The env whose rewards to measure, and what became of them. To have `stated` vouches for the env."""
    stack, training = inspect_env(subject.env), subject.training
    if training.relative:
        return stack, Rewards(training.relative.factor, None, by_condition=True)
    rewards = stated or Rewards()
    if stated is None and is_model(subject.policy) and training.env is not stack.env:
        stack, rewards = _as_loaded(subject, stack) if training.env is None else _in_own_env(subject, stack)
    for layer in map(vars, stack.layers):
        statistics = layer.get("ret_rms", layer.get("return_rms"))
        # Users switch it off for evaluation, and then nothing says whether it was on in training.
        if layer.get("norm_reward") is False and not (stack.env is training.env and layer["training"]):
            return stack, _unknown("The env's normaliser has been switched off.")
        if layer.get("norm_reward", True) and statistics is not None and statistics.count < 1:
            return stack, _unknown("The env's normaliser has seen no rewards.")
    return stack, rewards


def _unknown(why: str) -> Rewards:
    return Rewards(None, note=why)


def _in_own_env(subject: Subject, given: EnvStack) -> tuple[EnvStack, Rewards]:
    try:
        trained = inspect_env(subject.training.env)
    except OutOfSightError:
        return given, _unknown("The env of training cannot be run here.")
    if trained.task.lines == given.task.lines:
        return trained, Rewards()
    return given, Rewards() if trained.is_bare and given.is_bare else _unknown("It learned on another line.")


def _as_loaded(subject: Subject, given: EnvStack) -> tuple[EnvStack, Rewards]:
    normalising = any("ret_rms" in vars(layer) for layer in given.layers)
    if subject.training.normalised is not False and not normalising:
        return given, _unknown("It may have learned under VecNormalize; if it did not, pass reward_scale=1.")
    return given, Rewards(
        note="A loaded model has no env of training, so it is taken to have had this one's rewards."
    )
