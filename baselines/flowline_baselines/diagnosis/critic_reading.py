"""What a critic says in each state."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from flowline_baselines.arrays import map_arrays, to_numpy
from flowline_baselines.scoring.policy.signature import arguments_of, call_on_arrays, mask_argument
from flowline_baselines.scoring.policy.training import is_model
from flowline_gym import InputError

_BATCH = 65_536


def has_action_values(model: Any) -> bool:
    """Whether a model's critic gives Q, as DQN's does, and not V."""
    if not (hasattr(model, "q_net") or hasattr(model.policy, "predict_values")):
        raise InputError(
            f"critic: a {type(model).__name__}'s cannot be read; pass a function that gives its values"
        )
    return hasattr(model, "q_net")


def read_critic(critic: Any, seen: Any, actions: int, masks: np.ndarray | None = None) -> np.ndarray:
    """Ask a critic in every state. Returns values of shape (states, 1), or of shape (states, actions).

    `seen` has an observation for each state. A critic that takes masks is given `masks`, and whatever it
    says of a masked action is read as NaN.
    """
    ask, lengths = _function_of(critic), []
    map_arrays(lambda array: lengths.append(len(array)), seen)
    size = lengths[0]

    def asked(rows: slice) -> np.ndarray:
        batch = map_arrays(lambda array: array[rows].copy(), seen)
        return to_numpy(
            call_on_arrays(
                ask, batch, mask_argument(arguments_of(ask), None if masks is None else masks[rows])
            )
        )

    try:
        said = np.concatenate(
            [asked(slice(first, first + _BATCH)) for first in range(0, size, _BATCH)]
        ).astype(float)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"critic: asking it about a batch raised {type(error).__name__}: {error}") from error
    allowed = masks if masks is not None and said.shape == masks.shape else np.ones(said.shape, dtype=bool)
    is_finite = np.isfinite(said[allowed]).all()
    if said.shape not in ((size,), (size, 1), (size, actions)) or not is_finite:
        raise InputError(
            f"critic: must give a finite value, or {actions} action values, for each of {size} "
            f"observations, not an array of shape {said.shape}" + ("" if is_finite else " that is not finite")
        )
    return np.where(allowed, said, np.nan).reshape(size, -1)


def _function_of(critic: Any) -> Callable[..., Any]:
    torch = sys.modules.get("torch")
    if torch and is_model(critic):
        network = critic.q_net if has_action_values(critic) else critic.policy.predict_values
        critic.policy.set_training_mode(False)
        return torch.no_grad()(lambda seen: network(critic.policy.obs_to_tensor(seen)[0]))
    if not callable(critic):
        raise InputError(
            f"critic: must be an SB3 model or a function of observations, not {type(critic).__name__}"
        )
    return critic
