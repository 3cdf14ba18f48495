"""A policy with the env to score it in, and all that the policy shows of its training."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.policies import LinePolicy, TablePolicy
from flowline_baselines.scoring.policy.signature import arguments_of
from flowline_baselines.solvers.hidden import HiddenSolution
from flowline_baselines.solvers.solution import Solution
from flowline_gym.envs.introspection import callers_locals
from flowline_gym.envs.stacks import is_env
from flowline_gym.envs.task import LABEL, Task
from flowline_gym.errors import InputError, warn

_MAKE = 'gymnasium.make("flowline_gym:Flowline-v0", line="three-failures", observation="features")'
_NOTE = "flowline_scoring"  # the attribute of a model that holds what `note_scoring` was told


class RelativeScale:
    """The base of a reward scaler. A model that holds one learned relative values of rewards × `factor`."""

    @property
    def factor(self) -> float | None:
        """What the rewards were multiplied by; None while that is not known."""
        raise NotImplementedError


class Training(NamedTuple):
    """What a policy shows of its training. None stands for not known."""

    label: Mapping[str, Any] | None = None  # the line, modes and context that it was built for
    env: Any = None  # the very env that it last learned from
    gamma: float | None = None
    relative: RelativeScale | None = None
    normalised: bool | None = None  # whether it learned under SB3's VecNormalize
    erased: bool = False  # whether it was given an env after training, which drops its last observations
    masked: bool | None = None  # whether a model that takes masks learned under them
    # The observations of its last rollout, if no action was masked in it. They may settle `masked`.
    unmasked_rollout: Any = None
    deterministic: bool = True  # false for a model that is meant to act as it samples


class PolicyInEnv(NamedTuple):
    """A policy, the env to score it in, and what is known of its training."""

    policy: Any
    env: Any  # a `Task` stands for its env with no wrappers
    training: Training

    @property
    def takes_masks(self) -> bool:
        """Whether the policy is to be given the env's action masks."""
        return arguments_of(self.policy).mask_name is not None and self.training.masked is not False

    def trained(self, *, masked: bool | None) -> "PolicyInEnv":
        """The same, with what is known from elsewhere of whether the policy learned under masks."""
        return self if masked is None else self._replace(training=self.training._replace(masked=masked))


def policy_in_env(policy: Any, env: Any = None, modes: Mapping[str, str] | None = None) -> PolicyInEnv:
    """A policy in `env`, or by default in the env that the policy holds.

    `env` may be a line. It then stands for that line's env, with `modes` such as `observation` if they are
    given, and otherwise with the modes that the policy was trained in. A policy that does not say what it
    observes needs a real env.
    """
    if isinstance(policy, Solution | HiddenSolution):
        policy = policy.policy
    training = _training(policy)
    env = held_env(policy) if env is None else env
    if is_env(env):
        return PolicyInEnv(policy, env, training)
    label = training.label or {}
    says_what_it_observes = label or is_table(policy) or hasattr(policy, "observation_space")
    if not says_what_it_observes and "observation" not in (modes or {}):
        raise InputError(f"env: the policy does not say what it observes, so pass its env, as in {_MAKE}")
    if isinstance(env, list | tuple):
        return PolicyInEnv(policy, env, training)
    if env is None and not label.get("line"):
        raise InputError(f"env: the policy does not say which line it is for, so pass its env, as in {_MAKE}")
    if env is None and not isinstance(policy, LinePolicy):
        warn(
            "env: none was given, so the policy is scored on the line that it was built for, with no wrappers"
        )
    trained_modes = {name: label[name] for name in ("observation", "action", "information") if name in label}
    if is_table(policy) and modes is None:
        trained_modes["observation"] = "index"  # the cheapest, as a table reads none
    line = label["line"] if env is None else env
    return PolicyInEnv(policy, Task(line, **{**trained_modes, **(modes or {})}), training)


def note_scoring(model: Any, *, deterministic: bool, masked: bool | None) -> None:
    """Note on a model how its run is scored, so that `evaluate` does the same. SB3 saves the note with it."""
    setattr(model, _NOTE, {"deterministic": deterministic, "masked": masked})


def is_table(policy: Any) -> bool:
    """Whether a policy is a table, which says directly what the line does in each state."""
    return isinstance(policy, TablePolicy | np.ndarray | list | tuple)


def is_model(policy: Any) -> bool:
    """Whether a policy is one of SB3's algorithms, or has the same attributes."""
    return hasattr(policy, "policy") and hasattr(policy, "gamma")


def held_env(model: Any) -> Any:
    """The env that a model holds, if any."""
    return model.get_env() if callable(getattr(model, "get_env", None)) else None


def _training(policy: Any) -> Training:
    if isinstance(policy, LinePolicy):
        return Training({"line": policy.line, "information": policy.information})
    spaces = (getattr(policy, name, None) for name in ("observation_space", "action_space"))
    label = next((getattr(space, LABEL) for space in spaces if hasattr(space, LABEL)), None)
    if not is_model(policy):
        return Training(label, held_env(policy))
    last: Any = getattr(policy, "_last_obs", ...)
    raw: Any = getattr(policy, "_last_original_obs", None)
    erased = getattr(policy, "num_timesteps", 0) > 0 and last is None
    # On-policy models keep raw observations only under VecNormalize. Without it, the others' lag by a step.
    lagging = not erased and not _are_equal(raw, last)
    normalised = raw is not None if hasattr(policy, "rollout_buffer") else False if lagging else None
    parts = [*vars(policy).values(), *getattr(vars(policy).get("rollout_buffer"), "__dict__", {}).values()]
    relative = next((part for part in parts if isinstance(part, RelativeScale)), None)
    env = None if erased else held_env(policy)
    noted, (masked, unmasked_rollout) = getattr(policy, _NOTE, {}), _masking(policy)
    if masked is None and unmasked_rollout is None:  # it has not learned since it was loaded
        masked = noted.get("masked")
    deterministic = noted.get("deterministic", True)
    return Training(
        label, env, policy.gamma, relative, normalised, erased, masked, unmasked_rollout, deterministic
    )


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return all(_are_equal(first[key], second[key]) for key in first)
    return np.array_equal(first, second)


def _masking(model: Any) -> tuple[bool | None, Any]:
    """`Training.masked` and `unmasked_rollout`. MaskablePPO does not keep its `use_masking`."""
    buffer = vars(model).get("rollout_buffer")
    if not hasattr(buffer, "action_masks"):
        return None, None
    for names in callers_locals():  # in mid-training, `learn` is among the callers
        if "use_masking" in names and names.get("self") is model:
            return bool(names["use_masking"]), None
    if not buffer.action_masks.all():
        return True, None
    return None, buffer.observations if buffer.full else None
