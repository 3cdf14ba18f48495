"""What each wrapper of ours, Gymnasium's and Stable-Baselines3's does, so that it need not be run.

A layer is known only by its exact type. A subclass, an instance with a replaced method, and a wrapper that
calls a user's function may each do anything, and so are run instead.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.arrays import map_arrays, stack_arrays


class Steps(NamedTuple):
    """A batch of steps, as one wrapper meets them."""

    states: np.ndarray  # the numbers of the states that they start from
    actions: np.ndarray  # that the wrapper is sent
    costs: np.ndarray  # on a line with a target; otherwise zeros


class Effect(NamedTuple):
    """What a layer changes. Each function takes a batch, and None leaves that part as it is."""

    observations: Callable[[Any, np.ndarray], Any] | None = None  # also given the states' numbers
    actions: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # likewise
    rewards: Callable[[np.ndarray, Steps], np.ndarray] | None = None
    frames: int = 0  # for a stack of observations, how many it holds
    stacked_shape: tuple[int, ...] = ()  # of the observation that holds them
    padding: Any = None  # the frame that fills a new stack; None repeats the first observation
    settings: tuple[Any, ...] = ()  # all that two layers of one type and one space can differ in

    @property
    def changes_nothing(self) -> bool:
        """Whether observations, actions and rewards all pass through as they are."""
        return not (self.observations or self.actions or self.rewards or self.frames)


def effect_of(layer: Any) -> Effect | None:
    """What a layer does; None if that is not known."""
    read = KNOWN_LAYERS.get(f"{type(layer).__module__}.{type(layer).__qualname__}")
    return None if read is None or _is_patched(layer) else read(layer)


def _is_patched(layer: Any) -> bool:
    """Whether a method has been replaced or masks added, or a Gymnasium wrapper has a user's function."""
    attributes = vars(layer)
    if "action_masks" in attributes or any(callable(getattr(type(layer), name, None)) for name in attributes):
        return True
    function = vars(attributes.get("wrapper", layer)).get("func")
    return function is not None and not str(getattr(function, "__module__", "")).startswith("gymnasium.")


def _changes_nothing(layer: Any) -> Effect:
    return Effect()


def _vec_normalize(layer: Any) -> Effect:
    return Effect(
        observations=(lambda seen, _: layer.normalize_obs(seen)) if layer.norm_obs else None,
        rewards=(lambda paid, _: layer.normalize_reward(paid)) if layer.norm_reward else None,
    )


def _vec_frame_stack(layer: Any) -> Effect | None:
    inner_shape = layer.venv.observation_space.shape
    if len(inner_shape or ()) != 1:  # the frames would not lie one after another
        return None
    shape = layer.observation_space.shape
    return Effect(frames=shape[0] // inner_shape[0], stacked_shape=shape, padding=np.zeros(inner_shape))


def _frame_stack(layer: Any) -> Effect | None:
    if layer.observation_space.shape is None:  # a Dict or a Tuple
        return None
    padding = None if layer.padding_type == "reset" else layer.padding_value
    return Effect(
        frames=layer.stack_size,
        stacked_shape=layer.observation_space.shape,
        padding=padding,
        settings=(padding,),
    )


def _normalize_observation(layer: Any) -> Effect:
    normalise = getattr(layer, "observations", None) or layer.observation

    def with_frozen_statistics(seen: np.ndarray, _: np.ndarray) -> np.ndarray:
        was_updating, layer.update_running_mean = layer.update_running_mean, False
        try:
            return normalise(seen)
        finally:
            layer.update_running_mean = was_updating

    statistics = layer.obs_rms.mean, layer.obs_rms.var, layer.epsilon
    return Effect(observations=with_frozen_statistics, settings=statistics)


def _normalize_reward(layer: Any) -> Effect:
    spread = np.sqrt(layer.return_rms.var + layer.epsilon)
    return Effect(rewards=lambda paid, _: paid / spread, settings=(spread,))


def _maps_each_observation(layer: Any) -> Effect:
    """A vector wrapper of this kind holds the wrapper for one copy."""
    convert = vars(layer).get("wrapper", layer).observation

    def converted(seen: Any, states: np.ndarray) -> Any:
        return stack_arrays([convert(map_arrays(itemgetter(row), seen)) for row in range(len(states))])

    return Effect(observations=converted)


def _clip_reward(layer: Any) -> Effect:
    clip = vars(layer).get("wrapper", layer).reward
    return Effect(rewards=lambda paid, _: clip(paid), settings=(clip(-np.inf), clip(np.inf)))


def _maps_rates(layer: Any) -> Effect:
    convert = vars(layer).get("wrapper", layer).action
    return Effect(actions=lambda rates, _: convert(rates.reshape(-1, 1)).ravel())


def _mask_in_observation(layer: Any) -> Effect:
    """No known layer has masks of its own, so beneath this one they are the line's."""
    masks = layer.unwrapped.task.chain.masks
    return Effect(lambda seen, states: {"observation": seen, "action_mask": masks(states).astype(np.int8)})


def _finish_jobs(layer: Any) -> Effect:
    def finishing(actions: np.ndarray, states: np.ndarray) -> np.ndarray:
        return np.maximum(actions, layer.unwrapped.task.chain.mid_job[states])

    def fined(paid: np.ndarray, steps: Steps) -> np.ndarray:
        return paid - layer.penalty * (finishing(steps.actions, steps.states) - steps.actions)

    return Effect(actions=finishing, rewards=fined)


def _centre_rewards(layer: Any) -> Effect:
    return Effect(rewards=lambda paid, _: layer.scale * (paid - layer.centre))


def _lagrangian_rewards(layer: Any) -> Effect:
    return Effect(rewards=lambda paid, steps: paid - layer.multiplier * (steps.costs - layer.cost_limit))


_GYMNASIUM, _VECTOR, _SB3 = "gymnasium.wrappers", "gymnasium.wrappers.vector", "stable_baselines3.common"
_SIMPLE_MAPS = ("FlattenObservation", "DtypeObservation", "RescaleObservation")
# Types are named, and not imported, since Stable-Baselines3 is optional and slow to import.
KNOWN_LAYERS: dict[str, Callable[[Any], Effect | None]] = {
    **dict.fromkeys(
        [
            "flowline_gym.envs.single.FlowlineEnv",
            "flowline_gym.envs.vector.FlowlineVectorEnv",
            "flowline_gym.envs.family.FlowlineFamilyEnv",
            "flowline_gym.envs.family.FlowlineFamilyVectorEnv",
            "flowline_baselines.multi_objective.FlowlineMOEnv",
            "flowline_baselines.multi_objective.FlowlineMOVectorEnv",
            "flowline_agents.sb3.adapter.FlowlineVecEnv",
            # These change only where episodes start, and which random numbers they meet.
            "flowline_gym.wrappers.training.EvenSampling",
            "flowline_gym.wrappers.training.BothActions",
            "flowline_gym.wrappers.training.RandomStarts",
            "gymnasium.vector.sync_vector_env.SyncVectorEnv",
            f"{_GYMNASIUM}.common.TimeLimit",
            f"{_GYMNASIUM}.common.Autoreset",
            f"{_GYMNASIUM}.common.OrderEnforcing",
            f"{_GYMNASIUM}.common.PassiveEnvChecker",
            f"{_GYMNASIUM}.common.RecordEpisodeStatistics",
            f"{_GYMNASIUM}.rendering.RecordVideo",
            f"{_VECTOR}.common.RecordEpisodeStatistics",
            f"{_SB3}.monitor.Monitor",
            f"{_SB3}.vec_env.dummy_vec_env.DummyVecEnv",
            f"{_SB3}.vec_env.vec_monitor.VecMonitor",
            f"{_SB3}.vec_env.vec_check_nan.VecCheckNan",
        ],
        _changes_nothing,
    ),
    "flowline_gym.wrappers.masks.MaskInObservation": _mask_in_observation,
    "flowline_gym.wrappers.masks.VectorMaskInObservation": _mask_in_observation,
    "flowline_gym.wrappers.training.FinishJobs": _finish_jobs,
    "flowline_gym.wrappers.training.CentreRewards": _centre_rewards,
    "flowline_gym.wrappers.lagrangian.LagrangianRewards": _lagrangian_rewards,
    **{f"{_GYMNASIUM}.transform_observation.{name}": _maps_each_observation for name in _SIMPLE_MAPS},
    **{f"{_VECTOR}.vectorize_observation.{name}": _maps_each_observation for name in _SIMPLE_MAPS},
    f"{_GYMNASIUM}.stateful_observation.NormalizeObservation": _normalize_observation,
    f"{_VECTOR}.stateful_observation.NormalizeObservation": _normalize_observation,
    f"{_GYMNASIUM}.stateful_observation.FrameStackObservation": _frame_stack,
    f"{_GYMNASIUM}.stateful_reward.NormalizeReward": _normalize_reward,
    f"{_VECTOR}.stateful_reward.NormalizeReward": _normalize_reward,
    f"{_GYMNASIUM}.transform_reward.ClipReward": _clip_reward,
    f"{_VECTOR}.vectorize_reward.ClipReward": _clip_reward,
    **{f"{_GYMNASIUM}.transform_action.{name}": _maps_rates for name in ("ClipAction", "RescaleAction")},
    **{f"{_VECTOR}.vectorize_action.{name}": _maps_rates for name in ("ClipAction", "RescaleAction")},
    f"{_SB3}.vec_env.vec_normalize.VecNormalize": _vec_normalize,
    f"{_SB3}.vec_env.vec_frame_stack.VecFrameStack": _vec_frame_stack,
}
