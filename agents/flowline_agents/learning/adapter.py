"""The native vector env, as Stable-Baselines3 wants it."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from flowline_gym import FlowlineVectorEnv, InputError


class FlowlineVecEnv(VecEnv):
    """A Stable-Baselines3 `VecEnv` over `gymnasium.make_vec("flowline_gym:Flowline-v0", ...)`.

    The env may be under vector wrappers. At the time limit it is reset in the same step, and each info has
    `TimeLimit.truncated` and `terminal_observation`. Infos are otherwise empty unless `step_info` is set,
    because a dict for each copy costs more than the step itself.
    """

    def __init__(self, env: VectorEnv, *, step_info: bool = False) -> None:
        if not isinstance(getattr(env, "unwrapped", None), FlowlineVectorEnv):
            raise InputError('env: must come from gymnasium.make_vec("flowline_gym:Flowline-v0", ...)')
        self.env, self.step_info = env, step_info
        self._actions = np.zeros(env.num_envs)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        """Reset all copies, with the seed and options that were set since the last reset."""
        # SB3 hands copy i the seed + i, so neighbouring seeds would share streams: use the first alone.
        options = self._options[0]
        if any(self._options):
            options = {**options, "state": [each.get("state", (0, 0, 0, 0)) for each in self._options]}
        observations, _ = self.env.reset(seed=self._seeds[0], options=options or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step all copies."""
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if self.step_info:
            for key, values in info.items():
                if isinstance(values, np.ndarray) and not key.startswith(("_", "final_")):
                    for each, value in zip(infos, values.tolist(), strict=True):
                        each[key] = value
        if "other_action" in info:  # from BothActions, for the whole batch
            infos[0]["other_action"] = info["other_action"]
        last = info.get("final_obs", observations)
        for copy in np.flatnonzero(truncated).tolist():
            infos[copy]["TimeLimit.truncated"], infos[copy]["terminal_observation"] = True, last[copy]
        if "final_obs" not in info and truncated[0]:  # without RandomStarts, the copies end together
            observations, _ = self.env.reset()
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        """Close the env."""
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the vector env, once for each copy asked for."""
        owner = self.env if hasattr(self.env, attr_name) else self.env.unwrapped
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refused: the copies share fixed tables, so a new value would be ignored."""
        raise InputError(f"{attr_name}: the copies share fixed tables; make a new env instead")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Refused: the copies are not separate objects."""
        raise InputError(f"{method_name}: the copies are not separate envs; call it on the `env` attribute")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for each copy: single-env wrappers cannot be applied here."""
        return [False for _ in self._get_indices(indices)]
