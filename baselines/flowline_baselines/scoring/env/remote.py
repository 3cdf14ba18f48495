"""Local copies of vector envs whose sub-envs run in other processes, where they cannot be probed."""

import pickle
from functools import partial
from typing import Any

import gymnasium

from flowline_gym import InputError
from flowline_gym.envs.core import stack_left_by
from flowline_gym.envs.stacks import layers_of, same

WHAT_TO_PASS = (
    "pass one copy of the env, with the same wrappers and statistics: as env= to evaluate or "
    "ExactGapCallback, or from a training function as `return policy, env`"
)


class NoLocalEnvError(InputError):
    """The env's copies cannot be found in this process, nor made again in it."""


def local_copies(env: Any) -> dict[int, Any]:
    """By the id of each `SubprocVecEnv` or `AsyncVectorEnv` in an env: a copy that runs in this process."""
    remote = {"SubprocVecEnv": _local_sb3_env, "AsyncVectorEnv": _local_gymnasium_env}
    return {
        id(layer): remote[type(layer).__name__](layer)
        for layer in layers_of(env)
        if type(layer).__name__ in remote and not vars(layer).keys() & {"step", "step_wait", "reset"}
    }


def _local_sb3_env(remote: Any) -> Any:
    from stable_baselines3.common.vec_env import DummyVecEnv

    def fetch() -> Any:
        if remote.waiting:
            return ["it is in the middle of a step"]
        return remote.has_attr("pickled_stack") and remote.env_method("pickled_stack")

    return DummyVecEnv(_makers(remote, fetch))


def _local_gymnasium_env(remote: Any) -> Any:
    def fetch() -> Any:
        ours = all(getattr(each, "hook", 0) is None for each in remote.get_attr("unwrapped"))
        return ours and remote.call("pickled_stack")

    mode = {"autoreset_mode": remote.autoreset_mode} if hasattr(remote, "autoreset_mode") else {}
    return gymnasium.vector.SyncVectorEnv(_makers(remote, fetch), **mode)


def _makers(remote: Any, fetch: Any) -> list[Any]:
    """For each sub-env, a function that returns a copy of it. `fetch` asks the workers for their pickles."""
    try:
        stacks: Any = [stack_left_by(each.pid) for each in remote.processes] if remote.closed else fetch()
        reasons = [each for each in stacks or ["it is not a Flowline env"] if isinstance(each, str)]
        if not reasons:
            return [partial(same, pickle.loads(each)) for each in stacks]
    except Exception as error:
        reasons = [f"asking for it raised {type(error).__name__}: {error}"]
    raise NoLocalEnvError(
        f"env: the copies of this {type(remote).__name__} run in other processes, and one cannot be made "
        f"again here, as {reasons[0]}; {WHAT_TO_PASS}"
    )
