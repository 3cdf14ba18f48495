"""What a critic says in each state, and what is known of the rewards that it learned from."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.scoring.provenance import training_env
from flowline_baselines.scoring.rig import Rig, to_numpy
from flowline_gym import InputError

_BATCH = 65_536


class Rewards(NamedTuple):
    """What a learner did to its env's rewards before it fitted values to them. None is not known."""

    scale: float | None = 1.0
    shift: float | None = 0.0
    by_condition: bool = False  # whether it may also have taken out a function of the machines' condition


def is_model(critic: Any) -> bool:
    """Whether this is one of SB3's algorithms, or is like one."""
    return hasattr(critic, "policy") and hasattr(critic, "gamma")


def has_action_values(model: Any) -> bool:
    """Whether a model's critic gives Q, as DQN's does, and not V."""
    if not (hasattr(model, "q_net") or hasattr(model.policy, "predict_values")):
        raise InputError(
            f"critic: a {type(model).__name__}'s cannot be read; pass a function that gives its values"
        )
    return hasattr(model, "q_net")


def read_critic(critic: Any, seen: np.ndarray) -> np.ndarray:
    """Its values, shape (states, 1), or its action values, shape (states, 2)."""
    ask = _function_of(critic)
    parts = np.split(seen, range(_BATCH, len(seen), _BATCH))
    try:
        said = np.concatenate([to_numpy(ask(part.copy())) for part in parts]).astype(float)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"critic: asking it about a batch raised {type(error).__name__}: {error}") from error
    if said.shape not in ((len(seen),), (len(seen), 1), (len(seen), 2)) or not np.isfinite(said).all():
        raise InputError(
            f"critic: must give a finite value, or two action values, for each of {len(seen)} observations, "
            f"not an array of shape {said.shape}" + ("" if np.isfinite(said).all() else " that is not finite")
        )
    return said.reshape(len(seen), -1)


def _function_of(critic: Any) -> Callable[[np.ndarray], Any]:
    torch = sys.modules.get("torch")
    if torch and is_model(critic):
        network = critic.q_net if has_action_values(critic) else critic.policy.predict_values
        critic.policy.set_training_mode(False)
        return torch.no_grad()(lambda seen: network(critic.policy.obs_to_tensor(seen)[0]))
    if torch and isinstance(critic, torch.nn.Module):
        like = next(critic.parameters(), torch.zeros(()))
        return torch.no_grad()(
            lambda seen: critic(torch.as_tensor(seen, dtype=like.dtype, device=like.device))
        )
    if not callable(critic):
        raise InputError(
            f"critic: must be an SB3 model or a function of observations, not {type(critic).__name__}"
        )
    return critic


def rewards_of(critic: Any, rig: Rig, given: Rewards) -> Rewards:
    """What is `given`, with what a model and its env's normalisers show."""
    # Our plain recipes centre their targets, and take out the part of the reward that no action affects.
    for owner in (critic, getattr(critic, "rollout_buffer", None)):
        if scale := getattr(owner, "reward_scale", None) if is_model(critic) else None:
            return Rewards(scale.factor, None, by_condition=True)
    for layer in rig.layers:
        # Users switch this off for evaluation, and then nothing says whether it was on in training.
        switched_off = vars(layer).get("norm_reward") is False
        if switched_off and not (rig.given is training_env(critic) and vars(layer).get("training")):
            return given._replace(scale=None)
    return given
