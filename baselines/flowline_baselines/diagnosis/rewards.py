"""What is known of the rewards that a critic learned from."""

from typing import NamedTuple

from flowline_baselines.scoring.env.remote import NoLocalEnvError
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.policy.training import PolicyInEnv, is_model


class Rewards(NamedTuple):
    """The scale and shift that a learner applied to the env's rewards. None means that one is not known."""

    scale: float | None = 1.0
    shift: float | None = 0.0
    by_condition: bool = False  # whether it may also have taken out a function of the machines' condition
    note: str = ""  # why the scale is not known, or what it rests on


def rewards_of(critic: PolicyInEnv, stated: Rewards | None) -> tuple[EnvStack, Rewards]:
    """The env whose rewards a critic learned from, and what its learner did to them.

    If the caller has `stated` what the learner did, the env that was passed is taken for that of training.
    """
    stack, training = EnvStack(critic.env), critic.training
    if training.relative:
        return stack, Rewards(training.relative.factor, None, by_condition=True)
    rewards = stated or Rewards()
    if stated is None and is_model(critic.policy) and training.env is not stack.given:
        stack, rewards = _as_loaded(critic, stack) if training.env is None else _in_own_env(critic, stack)
    for layer in map(vars, stack.layers):
        statistics = layer.get("ret_rms", layer.get("return_rms"))
        # Users switch it off for evaluation, and then nothing says whether it was on in training.
        if layer.get("norm_reward") is False and not (stack.given is training.env and layer["training"]):
            return stack, _unknown("The env's normaliser has been switched off.")
        if layer.get("norm_reward", True) and statistics is not None and statistics.count < 1:
            return stack, _unknown("The env's normaliser has seen no rewards.")
    return stack, rewards


def _unknown(why: str) -> Rewards:
    return Rewards(None, note=why)


def _in_own_env(critic: PolicyInEnv, passed: EnvStack) -> tuple[EnvStack, Rewards]:
    """The env and reward changes for a model that still holds its env of training, and was passed another."""
    try:
        trained = EnvStack(critic.training.env)
    except NoLocalEnvError:
        return passed, _unknown("The env of training cannot be run here.")
    if trained.task.lines == passed.task.lines:
        return trained, Rewards()
    return passed, Rewards() if trained.is_bare and passed.is_bare else _unknown(
        "It learned on another line."
    )


def _as_loaded(critic: PolicyInEnv, passed: EnvStack) -> tuple[EnvStack, Rewards]:
    """The env and reward changes to use when a model was loaded from a file, and has no env of training."""
    normalising = any("ret_rms" in vars(layer) for layer in passed.layers)
    if critic.training.normalised is not False and not normalising:
        return passed, _unknown("It may have learned under VecNormalize; if it did not, pass reward_scale=1.")
    return passed, Rewards(
        note="A loaded model has no env of training, so it is taken to have had this one's rewards."
    )
