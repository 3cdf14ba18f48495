"""The way to the JAX env, which imports JAX only when it is called."""

from collections.abc import Sequence
from typing import Any

from flowline_gym.envs.family_task import FamilyTask
from flowline_gym.envs.task import Task
from flowline_gym.envs.vector import EPISODE_STEPS
from flowline_gym.errors import InputError, checked_flag, require_count, require_extra
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike

_NEVER = 2**31 - 1


def make_jax(
    line: LineLike | Sequence[LineLike] = DEFAULT_LINE,
    *,
    observation: str = "features",
    action: str = "binary",
    reward: str = "expected",
    information: str = "full",
    context: bool | Sequence[str] = False,
    max_episode_steps: int | None = EPISODE_STEPS,
    step_values: int = 6,
    action_mask: bool = False,
    start_empty: bool = False,
) -> tuple[Any, Any]:
    """An env that JAX can compile, and its params, as `gymnax.make` returns them. Needs the `jax` extra.

    It differs from the Gymnasium env in these ways.

    - At the time limit it resets at once, and the last observation is `info["final_observation"]`.
    - `EnvParams(max_steps_in_episode=...)` runs the env's own lines. The params of another `make_jax` run
      their own, if the states and modes agree.
    - To start in a chosen state, use `state.replace(state_number=..., line=...)` and `env.get_obs(state)`.
    - `observation="state"` is an int32 Box, and rewards are float32. Transitions are drawn from 64 random
      bits, so an event with a chance of 1e-11 keeps its frequency. A seed gives other steps.
    - Compiled code cannot raise an error. So an action outside the space idles, and its reward is NaN.
    - It does not render, and a comparison cannot count its steps.

    To score a policy, pass `evaluate` this env, and do the work of any observation wrappers in the policy.

    Args:
        line: anything that `load_line` takes; or a list of lines, one of which is drawn at each reset.
        observation: as for `FlowlineEnv`, as are `action`, `reward` and `information`.
        context: as for `FlowlineFamilyEnv`.
        max_episode_steps: becomes `params.max_steps_in_episode`.
        step_values: 6 for gymnax's step, which truncates and resets at the time limit. 5 for the
            `(obs, state, reward, done, info)` that Rejax and PureJaxRL unpack. They take `done` for the end
            of the task, so this step never sets it, and never resets. Use it in place of gymnax's
            `LegacyStepAPIWrapper`. Each copy of a family then keeps its first line, so use several for each.
        action_mask: whether a step's `info["action_mask"]` has the int8 mask of the state that it returns.
            `reset` has no info, so the first mask comes from `env.action_masks(state)`.
        start_empty: whether the reset at the time limit empties even a long-run line. `reset` itself always
            does, as it is given no state to go on from.

    Returns:
        The env, and its default params.
    """
    if step_values not in (5, 6):
        raise InputError(f"step_values: must be 5 or 6, not {step_values!r}")
    if max_episode_steps is not None:
        require_count("max_episode_steps", max_episode_steps)
    modes = observation, action, reward, information
    if isinstance(line, list | tuple):
        task: Task = FamilyTask(line, *modes, context)
    elif context:
        raise InputError("context: it tells the lines of a family apart; pass a list of lines")
    else:
        task = Task(line, *modes)  # type: ignore[arg-type]
    require_extra("jax", "gymnax")
    from flowline_gym.jax.env import FlowlineJaxEnv, NeverDoneJaxEnv

    kind = FlowlineJaxEnv if step_values == 6 else NeverDoneJaxEnv
    flags = task.checked_mask_option(action_mask), checked_flag("start_empty", start_empty)
    env = kind(task, min(max_episode_steps or _NEVER, _NEVER), *flags)
    return env, env.default_params
