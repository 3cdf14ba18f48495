"""What a critic says in each state."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from flowline_baselines.arrays import to_numpy
from flowline_baselines.scoring.subject import is_model
from flowline_gym import InputError

_BATCH = 65_536


def has_action_values(model: Any) -> bool:
    """Whether a model's critic gives Q, as DQN's does, and not V."""
    if not (hasattr(model, "q_net") or hasattr(model.policy, "predict_values")):
        raise InputError(
            f"critic: a {type(model).__name__}'s cannot be read; pass a function that gives its values"
        )
    return hasattr(model, "q_net")


def read_critic(critic: Any, seen: np.ndarray, actions: int = 2) -> np.ndarray:
    """Its values, shape (states, 1), or its action values, shape (states, actions)."""
    ask = _function_of(critic)
    parts = np.split(seen, range(_BATCH, len(seen), _BATCH))
    try:
        said = np.concatenate([to_numpy(ask(part.copy())) for part in parts]).astype(float)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"critic: asking it about a batch raised {type(error).__name__}: {error}") from error
    if said.shape not in ((len(seen),), (len(seen), 1), (len(seen), actions)) or not np.isfinite(said).all():
        raise InputError(
            f"critic: must give a finite value, or {actions} action values, for each of {len(seen)} "
            f"observations, not an array of shape {said.shape}"
            + ("" if np.isfinite(said).all() else " that is not finite")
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
