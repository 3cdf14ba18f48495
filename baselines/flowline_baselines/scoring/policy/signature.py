"""What a user's policy or critic says that it takes, and handing it that."""

import inspect
import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.arrays import map_arrays

MASK_NAMES = ("action_masks", "action_mask")


class Arguments(NamedTuple):
    """What a function takes after the observation."""

    named: frozenset[str] = frozenset()
    required: frozenset[str] = frozenset()
    takes_any: bool = False  # whether it has **kwargs

    @property
    def mask_name(self) -> str | None:
        """The name under which it takes action masks, if it does."""
        return next((name for name in MASK_NAMES if name in self.named), None)


def predict_of(policy: Any) -> Any:
    """The policy's `predict`; or the policy, if it is a function that takes the same arguments."""
    if callable(getattr(policy, "predict", None)):
        return policy.predict
    return policy if _arguments(policy).named >= {"state", "episode_start"} else None


def arguments_of(policy: Any) -> Arguments:
    """Those of whatever is called for an answer: `predict`, a torch module's `forward`, or the function."""
    return _arguments(predict_of(policy) or getattr(policy, "forward", policy))


def _arguments(function: Any) -> Arguments:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return Arguments()
    later = parameters[1:]
    return Arguments(
        frozenset(each.name for each in later),
        frozenset(each.name for each in later if each.default is each.empty),
        any(each.kind == each.VAR_KEYWORD for each in parameters),
    )


def mask_argument(arguments: Arguments, masks: np.ndarray | None) -> dict[str, np.ndarray]:
    """The keyword that hands over some masks: booleans as sb3-contrib has them, or int8 as Gymnasium does."""
    if masks is None or arguments.mask_name is None:
        return {}
    return {arguments.mask_name: masks.astype(bool if arguments.mask_name == "action_masks" else np.int8)}


def is_module(thing: Any) -> bool:
    """Whether something is a torch module. This does not import torch."""
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def call_on_arrays(function: Any, observations: Any, masks: dict[str, np.ndarray]) -> Any:
    """Call a function; or a torch module, with tensors of its own type and device, and no gradient."""
    if not is_module(function):
        return function(observations, **masks)
    torch = sys.modules["torch"]
    like = next(function.parameters(), torch.zeros(()))
    tensors = map_arrays(partial(torch.as_tensor, dtype=like.dtype, device=like.device), observations)
    with torch.no_grad():
        return function(tensors, **map_arrays(partial(torch.as_tensor, device=like.device), masks))
