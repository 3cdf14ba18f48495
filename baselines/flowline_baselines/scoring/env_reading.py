"""What an env's wrappers do to observations and actions, as functions of whole batches.

A wrapper is either reproduced faithfully or refused. Those that only touch rewards, time limits or
records are passed over, because a score is always on the unmodified task.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from gymnasium import vector, wrappers
from gymnasium.error import ResetNeeded

from flowline_gym import FlowlineEnv, FlowlineVectorEnv, InputError
from flowline_gym.task import Task

Stage = Callable[[np.ndarray], np.ndarray]

# By name, so that scoring needs neither Stable-Baselines3 nor one version of Gymnasium.
_HARMLESS = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "DictInfoToList", "NormalizeReward"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"),
    *("RewardWrapper", "VectorRewardWrapper", "Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("BothActions", "CentreRewards", "EvenSampling", "FinishJobs", "RandomStarts", "FlowlineVecEnv"),
}


class FrameStack:
    """The last few observations of each copy, padded at the start of an episode."""

    def __init__(self, size: int, padding: np.ndarray | None, flat: bool) -> None:
        self.size, self.padding, self.flat = size, padding, flat  # without padding, repeat the first frame
        self.frames: list[np.ndarray] = []

    def __call__(self, batch: np.ndarray) -> np.ndarray:
        if not self.frames:
            first = batch if self.padding is None else np.broadcast_to(self.padding, batch.shape)
            self.frames = [first.astype(batch.dtype)] * self.size
        self.frames = [*self.frames[1:], batch]
        return np.concatenate(self.frames, axis=-1) if self.flat else np.stack(self.frames, axis=1)


@dataclass
class Pipeline:
    """A task, the stages from its observations to the policy, and those from the policy back to it."""

    task: Task
    observation_space: gymnasium.Space
    action_space: gymnasium.Space
    observation_stages: list[Stage] = field(default_factory=list)
    action_stages: list[Stage] = field(default_factory=list)
    normalised: bool = False

    @property
    def has_memory(self) -> bool:
        """Whether an observation depends on earlier states."""
        return any(isinstance(stage, FrameStack) for stage in self.observation_stages)

    def restart(self) -> None:
        """Forget the stacked frames."""
        for stage in self.observation_stages:
            if isinstance(stage, FrameStack):
                stage.frames = []

    def transform(self, observations: np.ndarray) -> np.ndarray:
        """The env's own observations, as the policy receives them."""
        for stage in self.observation_stages:
            observations = stage(observations)
        return observations

    def release(self, actions: Any, count: int) -> np.ndarray:
        """Release probabilities, from a policy's answer to `count` observations."""
        array = np.asarray(actions)
        if array.shape not in ((count,), (count, 1)) or array.dtype.kind not in "biuf":
            raise InputError(
                f"policy: must return one action or release probability for each of {count} observations, "
                f"not an array of shape {array.shape} and type {array.dtype}"
            )
        array = array.reshape(count)
        if self.action_stages and self.action_space == gymnasium.spaces.Discrete(2):
            idle, run = self._act(np.array([0, 1]))
            array = idle + (run - idle) * array
        elif self.action_stages:
            array = self._act(
                array.astype(self.action_space.dtype).reshape(count, *self.action_space.shape or ())
            )
        if not (allowed := (array >= 0) & (array <= 1)).all():
            raise InputError(
                f"policy: actions and release probabilities lie in [0, 1], not {array[~allowed][0]}"
            )
        return array.astype(np.float64)

    def _act(self, actions: np.ndarray) -> np.ndarray:
        for stage in reversed(self.action_stages):
            actions = stage(actions)
        return actions.astype(np.float64).ravel()


def pipeline_of(env: Any) -> Pipeline:
    """Read a Flowline env, vector env or SB3 VecEnv under its wrappers. A line stands for its default env."""
    if isinstance(env, FlowlineEnv | FlowlineVectorEnv):
        return _bare(env.task)
    if (inner := getattr(env, "venv", None) or getattr(env, "env", None)) is not None:
        pipeline = pipeline_of(inner)
        _add(pipeline, env)
        return pipeline
    if copies := getattr(env, "envs", None):
        return pipeline_of(copies[0])
    if hasattr(env, "observation_space"):
        raise InputError(
            f"env: a {type(env).__name__} does not show a Flowline env in this process; "
            "pass one copy of the env, with the same wrappers"
        )
    return _bare(Task(env))


def _bare(task: Task) -> Pipeline:
    return Pipeline(task, task.observer.make_space(), task.make_action_space())


def _add(pipeline: Pipeline, wrapper: Any) -> None:
    # The class that defines a wrapper's stepping says what kind of wrapper it is.
    hooks = {"step", "reset", "step_wait"}
    kind = next(base for base in type(wrapper).__mro__ if hooks & vars(base).keys())
    library = kind.__module__.startswith(("gymnasium.", "stable_baselines3.", "flowline_"))
    name = kind.__name__ if library else ""
    stages = pipeline.observation_stages
    if name in _HARMLESS or name in ("Wrapper", "VectorWrapper"):
        pass
    elif name == "VecNormalize":
        pipeline.normalised |= wrapper.norm_obs
        stages += [wrapper.normalize_obs] if wrapper.norm_obs else []
    elif isinstance(wrapper, wrappers.NormalizeObservation | wrappers.vector.NormalizeObservation):
        mean, spread = wrapper.obs_rms.mean.copy(), np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
        pipeline.normalised = True
        stages.append(lambda batch: ((batch - mean) / spread).astype(np.float32))
    elif name == "FrameStackObservation":
        padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
        stages.append(FrameStack(wrapper.stack_size, padding, flat=False))
    elif name == "VecFrameStack" and not wrapper.stacked_obs.channels_first:
        stages.append(FrameStack(wrapper.stacked_obs.n_stack, np.zeros(()), flat=True))
    elif name in ("ObservationWrapper", "VectorObservationWrapper", "VectorizeTransformObservation"):
        stages.append(_memoryless(wrapper, "observation", pipeline.task))
    elif name in ("ActionWrapper", "VectorActionWrapper"):
        pipeline.action_stages.append(_memoryless(wrapper, "action", pipeline.task))
    else:
        raise _refusal(wrapper, "it may change observations or actions in a way that is not known")
    prefix = "single_" if isinstance(wrapper, vector.VectorEnv) else ""
    pipeline.observation_space = getattr(wrapper, f"{prefix}observation_space")
    pipeline.action_space = getattr(wrapper, f"{prefix}action_space")
    if isinstance(pipeline.observation_space, gymnasium.spaces.Dict | gymnasium.spaces.Tuple):
        raise _refusal(wrapper, "its observations are not arrays")


def _memoryless(wrapper: Any, method: str, task: Task) -> Stage:
    """A wrapper's `observation` or `action` method on batches, checked to depend on its argument alone."""
    # A stand-in that was never reset lies under the copy, so a wrapper that reads the true state is caught.
    probe = copy.copy(wrapper)
    settings = (task.chain.line, task.observation, task.action, task.reward, task.information)
    if isinstance(wrapper, vector.VectorEnv):
        probe.env = FlowlineVectorEnv(wrapper.num_envs, *settings)
    else:
        probe.env = FlowlineEnv(*settings)
    for space in ("observation_space", "action_space", "single_observation_space", "single_action_space"):
        if hasattr(wrapper.env, space):
            setattr(probe.env, space, getattr(wrapper.env, space))

    def apply(batch: np.ndarray) -> np.ndarray:
        if not isinstance(wrapper, vector.VectorEnv):
            return np.array([getattr(probe, method)(row) for row in batch])
        whole = np.resize(batch, (-(-len(batch) // wrapper.num_envs), wrapper.num_envs, *batch.shape[1:]))
        return np.concatenate([np.array(getattr(probe, f"{method}s")(part)) for part in whole])[: len(batch)]

    def stage(batch: np.ndarray) -> np.ndarray:
        try:
            result, again = apply(batch), apply(batch[:64][::-1])[::-1]
        except ResetNeeded:
            raise _refusal(wrapper, "it reads the env's state behind the observation") from None
        if not np.array_equal(result[:64], again):
            raise _refusal(wrapper, f"it is random, or remembers earlier {method}s")
        return result

    return stage


def _refusal(wrapper: Any, reason: str) -> InputError:
    return InputError(
        f"env: a policy cannot be scored through {type(wrapper).__name__}, because {reason}; "
        "pass the env without it, and a function that prepares the observations itself"
    )
