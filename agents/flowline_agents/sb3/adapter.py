"""The native vector env, as Stable-Baselines3 wants it."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv
from gymnasium.wrappers.vector import DictInfoToList
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from flowline_gym import FlowlineVectorEnv, InputError
from flowline_gym.envs.stacks import layers_of

_BY_COPY = ("state", "state_number", "line_number", "resetting")  # attributes with a row for each copy
_SINGLE = {"observation_space": "single_observation_space", "action_space": "single_action_space"}


class FlowlineVecEnv(VecEnv):
    """A Stable-Baselines3 `VecEnv` over `gymnasium.make_vec("flowline_gym:Flowline-v0", ...)`, or a family's.

    The env may be under vector wrappers. A copy whose episode ends is reset in the same step, and its info
    has `TimeLimit.truncated` and `terminal_observation`. Infos otherwise hold only a target's `cost` unless
    `step_info` is set, because a full dict for each copy costs more than the step itself.
    """

    def __init__(self, env: VectorEnv, *, step_info: bool = False) -> None:
        if not isinstance(getattr(env, "unwrapped", None), FlowlineVectorEnv):
            raise InputError('env: must come from gymnasium.make_vec("flowline_gym:Flowline-v0", ...)')
        if any(isinstance(layer, DictInfoToList) for layer in layers_of(env)):
            raise InputError(
                "env: FlowlineVecEnv makes a list of infos itself, from the env's dict; leave out "
                "DictInfoToList, and pass step_info=True"
            )
        self.env, self.step_info = env, step_info
        self._actions = np.zeros(env.num_envs)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        """Reset all copies, with the seed and options that were set since the last reset."""
        options = {key: value for each in self._options for key, value in each.items()}
        if "state" in options:
            empty = self.get_attr("task", 0)[0].chain.states[0]
            options["state"] = [each.get("state", empty) for each in self._options]
        if "line" in options:
            options["line"] = [each.get("line") for each in self._options]
        # SB3 hands copy i the seed + i, so neighbouring seeds would share streams: use the first alone.
        observations, info = self.env.reset(seed=self._seeds[0], options=options or None)
        self.reset_infos = _by_copy(info, np.arange(self.num_envs))
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step all copies."""
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        dones = terminated | truncated
        infos = (
            _by_copy(info, np.arange(self.num_envs)) if self.step_info else [{} for _ in range(self.num_envs)]
        )
        if dones.any():
            observations = self._end_episodes(observations, terminated, dones, info, infos)
        if "cost" in info and not self.step_info:
            costs = (
                np.where(dones, info["final_info"]["cost"], info["cost"])
                if "final_info" in info
                else info["cost"]
            )
            for copy_info, cost in zip(infos, costs.tolist(), strict=True):
                copy_info["cost"] = cost
        if "other_action" in info:  # from BothActions, for the whole batch
            infos[0]["other_action"] = info["other_action"]
        return observations, rewards.astype(np.float32), dones, infos

    def _end_episodes(
        self,
        observations: Any,
        terminated: np.ndarray,
        dones: np.ndarray,
        info: dict[str, Any],
        infos: list[dict[str, Any]],
    ) -> Any:
        """Fill in the infos of the copies that are done, and return the observations after their resets."""
        ended = np.flatnonzero(dones)
        last, final = info.get("final_obs", observations), info.get("final_info", info)
        for copy, copy_info in zip(
            ended.tolist(), _by_copy(final if self.step_info else {}, ended), strict=True
        ):
            infos[copy] = {
                **copy_info,
                "TimeLimit.truncated": not terminated[copy],
                "terminal_observation": _row(last, copy),
            }
        if "final_obs" not in info:  # the env has not reset them in this step
            observations, info = self.env.reset(options=None if dones.all() else {"reset_mask": dones.copy()})
        for copy, copy_info in zip(ended.tolist(), _by_copy(info, ended), strict=True):
            self.reset_infos[copy] = copy_info
        return observations

    def close(self) -> None:
        """Close the env."""
        self.env.close()

    def has_attr(self, attr_name: str) -> bool:
        """Whether the env or any of its wrappers has an attribute."""
        try:
            return super().has_attr(attr_name)
        except ResetNeeded:
            return True

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the outermost layer that has it, as each copy asked for would give it."""
        name, owner = _SINGLE.get(attr_name, attr_name), self.env
        while not hasattr(owner, name) and hasattr(owner, "env"):
            owner = owner.env
        value = getattr(owner, name)
        return [value[copy] if name in _BY_COPY else value for copy in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refused: the copies share fixed tables, so a new value would be ignored."""
        raise InputError(f"{attr_name}: the copies share fixed tables; make a new env instead")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Each copy's `action_masks`, as sb3-contrib asks for them. Any other method is refused."""
        if method_name == "action_masks":
            return list(self.get_attr(method_name, 0)[0]()[list(self._get_indices(indices))])
        raise InputError(f"{method_name}: the copies are not separate envs; call it on the `env` attribute")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for each copy: single-env wrappers cannot be applied here."""
        return [False for _ in self._get_indices(indices)]


def _row(observations: Any, copy: int) -> Any:
    """One copy's observation, from a batch that may be a dict of arrays."""
    if isinstance(observations, dict):
        return {key: _row(part, copy) for key, part in observations.items()}
    return observations[copy]


def _by_copy(info: dict[str, Any], copies: np.ndarray) -> list[dict[str, Any]]:
    """A vector info as a dict for each of some copies, with the entries that its masks give to that copy."""
    infos: list[dict[str, Any]] = [{} for _ in copies]
    for key, values in info.items():
        if key.startswith(("_", "final_")) or key == "other_action":
            continue
        if isinstance(values, dict):
            entries = _by_copy(values, copies)
        elif isinstance(values, np.ndarray):
            entries = values[copies].tolist() if values.ndim == 1 else list(values[copies])
        else:
            entries = [values] * len(copies)
        present = info[f"_{key}"][copies].tolist() if f"_{key}" in info else [True] * len(copies)
        for copy_info, entry, has in zip(infos, entries, present, strict=True):
            if has:
                copy_info[key] = entry
    return infos
