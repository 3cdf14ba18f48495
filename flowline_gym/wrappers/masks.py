"""The wrapper that puts the action mask in a Dict observation."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from flowline_gym.envs.autoreset import AutoresetMode
from flowline_gym.envs.masks import MaskReader
from flowline_gym.envs.stacks import is_core, layers_of
from flowline_gym.errors import InputError


class MaskInObservation(gymnasium.Wrapper, RecordConstructorArgs):
    """Observations become a Dict of "observation" and "action_mask", as RLlib and TorchRL take them.

    The mask is int8, in a `MultiBinary` space. It is your own if a wrapper beneath gives one, by
    `action_masks()` or in `info["action_mask"]`. Otherwise it allows one of each set of actions that do the
    same.

    Args:
        env: a single env or a Gymnasium vector env.
    """

    def __new__(cls, env: Any = None) -> Any:
        return VectorMaskInObservation(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gymnasium.Env) -> None:
        _require_flowline(env)
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self.observation_space = _dict_space(env.observation_space, env.action_space)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[dict[str, Any], dict[str, Any]]:
        """Reset, and add the mask."""
        observation, info = self.env.reset(seed=seed, options=options)
        return {"observation": observation, "action_mask": _masks(self.env, info)[0]}, info

    def step(self, action: Any) -> Any:
        """Step, and add the mask."""
        observation, *outcome, info = self.env.step(action)
        return {"observation": observation, "action_mask": _masks(self.env, info)[0]}, *outcome, info


class VectorMaskInObservation(VectorWrapper):
    """What `MaskInObservation` makes of a vector env."""

    _last_masks: np.ndarray | None = None

    def __init__(self, env: VectorEnv) -> None:
        _require_flowline(env)
        if env.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP:
            raise InputError(
                "env: MaskInObservation cannot give the mask of a final observation that is reset in the "
                "same step; wrap each copy instead, or use action_mask=True"
            )
        super().__init__(env)
        self.single_observation_space = _dict_space(env.single_observation_space, env.single_action_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset, and add the masks."""
        observations, info = self.env.reset(seed=seed, options=options)
        return self._with_masks(observations, info), info

    def step(self, actions: Any) -> Any:
        """Step, and add the masks."""
        observations, *outcome, info = self.env.step(actions)
        return self._with_masks(observations, info), *outcome, info

    def _with_masks(self, observations: Any, info: dict[str, Any]) -> dict[str, Any]:
        self._last_masks = _masks(self.env, info, self._last_masks)
        return {"observation": observations, "action_mask": self._last_masks.copy()}


def _require_flowline(env: Any) -> None:
    if not isinstance(env, gymnasium.Env | VectorEnv) or not any(map(is_core, layers_of(env))):
        raise InputError(
            "env: MaskInObservation needs a Flowline env of this process, as a Gymnasium env or vector env; "
            "for any other kind, wrap each copy"
        )


def _dict_space(observations: spaces.Space, actions: spaces.Space) -> spaces.Dict:
    if not isinstance(actions, spaces.Discrete):
        raise InputError(f'env: MaskInObservation needs Discrete actions, not {actions}; use action="binary"')
    return spaces.Dict(observation=observations, action_mask=spaces.MultiBinary(int(actions.n)))


def _masks(env: Any, info: dict[str, Any], earlier: np.ndarray | None = None) -> np.ndarray:
    reader = MaskReader(env)
    masks = reader(info, earlier)
    return (reader.distinct_actions() if masks is None else masks).astype(np.int8)
