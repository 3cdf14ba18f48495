"""Checking that a policy is scored in an env like the one that it was trained in."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from flowline_baselines.scoring.env.probing import env_tables
from flowline_baselines.scoring.env.remote import NoLocalEnvError
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.env.tables import DependsOn, EnvTables, all_close
from flowline_baselines.scoring.policy.signature import arguments_of
from flowline_baselines.scoring.policy.training import PolicyInEnv, is_model, is_table
from flowline_gym import InputError
from flowline_gym.envs.task import Task
from flowline_gym.errors import warn
from flowline_gym.wrappers import FinishJobs

_BATCH = 65_536
_OTHER_OBSERVATIONS = "on other observations than this env gives"
_PREDICT = "lambda seen: model.predict(seen, deterministic=True)[0]"
_PREDICT_MASKED = (
    "lambda seen, action_masks: model.predict(seen, action_masks=action_masks, deterministic=True)[0]"
)


def check_setup(given: PolicyInEnv, stack: EnvStack) -> EnvTables | None:
    """Refuse other spaces and empty statistics, before the env is read or run.

    Returns the tables of the env of training, if the policy still holds one and it is not this env.
    """
    if is_table(given.policy):
        return None
    for name in ("observation_space", "action_space"):
        its_own, the_envs = getattr(given.policy, name, None), getattr(stack, name)
        if isinstance(its_own, gymnasium.Space) and its_own != the_envs:
            raise _mismatch(f"with the {name} {its_own}, and this env's is {the_envs}")
    for layer, count in _observations_seen(stack):
        if count < 1:
            name = type(layer).__name__
            raise InputError(f"env: the statistics of its {name} have seen no data; load those of training")
    if given.training.env is None or given.training.env is stack.given:
        return None
    try:
        trained = EnvStack(given.training.env, masked=stack.masked, info_masks=stack.info_masks)
        trained.fix_line((stack if trained.task.context else trained).task.lines[0])
        with env_tables(trained) as tables:
            return tables
    except InputError:
        _cannot_check("the env that it was trained in cannot be run here", "pass that env if it has any")
        return None


def check_training(given: PolicyInEnv, tables: EnvTables, trained: EnvTables | None) -> None:
    """Refuse an env whose observations or actions differ from training's, and say what is not known."""
    model, training, stack = given.policy, given.training, tables.stack
    normalising = _is_normalising(stack)
    _check_masks_exist(given, tables)
    if trained:
        _compare(tables, trained)
    elif training.env is not stack.given and "context" in (training.label or ()):
        _compare_modes(stack.task, training.label or {})
    elif training.env is not stack.given and is_model(model) and len(stack.task.context) > 1:
        raise InputError(
            "policy: it keeps no record of its context. If it had this env's, in this order "
            f"({', '.join(stack.task.context)}), pass {_PREDICT}"
        )
    if hasattr(model, "obs_to_tensor"):
        _cannot_check("a bare network keeps no record of training", "pass the model itself")
    if training.erased and training.normalised and not normalising:
        raise _mismatch("under VecNormalize, and this env has none")
    if training.erased and training.normalised is None and not normalising:
        _cannot_check("loading it with env= erased its record of training", "load it without env=")
    newer_normaliser = _normaliser_newer_than(model, stack) if is_model(model) else ""
    if training.erased and newer_normaliser:
        raise InputError(
            f"env: {newer_normaliser}, so its statistics are not those of training; load those. If they are, "
            "because you froze them early, load the model without env= and pass the env to evaluate"
        )
    last = getattr(model, "_last_obs", None)
    # A model's own statistics may still be moving fast.
    own_statistics = normalising and training.env is stack.given and not newer_normaliser
    checkable = (
        isinstance(last, np.ndarray | dict) and tables.depends_on is not DependsOn.MORE and not own_statistics
    )
    if checkable and not _can_show(tables, stack.packing.pack(last), np.arange(tables.size)):
        raise _mismatch(_OTHER_OBSERVATIONS)


def with_known_masking(given: PolicyInEnv) -> PolicyInEnv:
    """The same policy and env, with whether it learned under masks worked out as far as that can be done.

    A model whose last rollout masked nothing learned without masks, if its env would have masked some action
    in that rollout.
    """
    training = given.training
    if training.masked is not None or training.unmasked_rollout is None or training.env is None:
        return given
    try:
        stack = EnvStack(training.env, masked=True)
    except NoLocalEnvError:
        return given
    stack.fix_line(stack.task.lines[0])
    with env_tables(stack) as tables:
        masks = tables.masks
    if masks is None:
        return given.trained(masked=False)
    seen = np.unique(stack.packing.pack(training.unmasked_rollout).reshape(-1, tables.first.size), axis=0)
    if tables.depends_on is DependsOn.MORE or _can_show(
        tables, seen, np.flatnonzero(masks.all(axis=1)), rows=64
    ):
        return given
    return given.trained(masked=False)


def _check_masks_exist(given: PolicyInEnv, tables: EnvTables) -> None:
    """Refuse an env without the masks that a policy needs, and a policy whose use of masks is unknown."""
    arguments, training, stack = arguments_of(given.policy), given.training, tables.stack
    is_maskable_model = stack.masked and is_model(given.policy)
    if stack.masked and tables.masks is None:
        if is_maskable_model or arguments.mask_name in arguments.required:
            raise _mismatch("under action masks, and this env has no action_masks")
        warn(f"policy: it takes {arguments.mask_name}, but this env has no masks, so it is given none")
    elif is_maskable_model and given.policy.num_timesteps and training.masked is None:
        raise InputError(
            "policy: it keeps no record of whether it learned under action masks. To give it this env's, "
            f"pass {_PREDICT_MASKED}; to give it none, pass {_PREDICT}"
        )
    elif is_maskable_model and given.policy.num_timesteps and training.env is None:
        _cannot_check("it no longer holds the env whose masks it learned under", "pass one like it")
    elif arguments.takes_any and not arguments.mask_name and stack.task.chain.line.dispatches:
        raise InputError(
            "policy: it takes **kwargs, so it may or may not want action masks. To give it this env's, pass "
            "lambda seen, action_masks: policy(seen, action_masks=action_masks); to give it none, pass "
            "lambda seen: policy(seen)"
        )


def _cannot_check(why: str, advice: str) -> None:
    warn(f"policy: {why}, so the env's wrappers cannot be checked against those of training; {advice}")


def _mismatch(how: str) -> InputError:
    return InputError(
        f"env: the policy was trained {how}; pass the env with the modes and wrappers of training, such as "
        "its VecNormalize. To score it in this env regardless, pass a function that calls its predict"
    )


def _compare_modes(task: Task, label: Mapping[str, Any]) -> None:
    visible = task.chain.conditions.visible
    shows_the_same = np.array_equal(visible(task.information), visible(label["information"]))
    modes = ("observation", "context") if shows_the_same else ("observation", "context", "information")
    for name in modes:
        if label[name] != getattr(task, name):
            raise _mismatch(f"{_OTHER_OBSERVATIONS}: its {name} was {label[name]}, not {getattr(task, name)}")


def _compare(ours: EnvTables, theirs: EnvTables) -> None:
    """Refuse two envs that show different observations, or do different things with an action."""
    a, b = ours.stack.task, theirs.stack.task
    _compare_modes(a, b.label)
    if ours.is_transparent and theirs.is_transparent:
        return
    # The states that mean the same in both: on lines of two sizes, only the empty one.
    states = np.arange(ours.size if a.chain.state_counts == b.chain.state_counts else 1)
    our_masks, their_masks = ours.masks_of(states), theirs.masks_of(states)
    by_state = ours.depends_on is not DependsOn.MORE
    if our_masks is not None and their_masks is not None:
        if ours.depends_on is theirs.depends_on is DependsOn.MORE:
            warn("env: it has memory, so its action masks cannot be compared with those of training")
        elif DependsOn.MORE in (ours.depends_on, theirs.depends_on) or not np.array_equal(
            our_masks, their_masks
        ):
            raise _mismatch("under other action masks or wrappers than this env has")
    # `FinishJobs` is meant to be taken away after training, so its overrides in mid-job do not count.
    finishes_jobs = any(isinstance(layer, FinishJobs) for layer in (*ours.stack.layers, *theirs.stack.layers))
    compared = states[~a.chain.mid_job[states]] if finishes_jobs else states
    if not all_close(ours.line_actions[compared], theirs.line_actions[compared]):
        raise _mismatch("with actions that reach the line otherwise than in this env")
    if ours.depends_on is not theirs.depends_on or (
        by_state and not all_close(ours.frames_of(states), theirs.frames_of(states))
    ):
        raise _mismatch(_OTHER_OBSERVATIONS)


def _observations_seen(stack: EnvStack) -> list[tuple[Any, float]]:
    """Each layer that normalises observations, with the number that its statistics have seen."""
    found = []
    for layer in stack.layers:
        statistics = vars(layer).get("obs_rms") if vars(layer).get("norm_obs", True) else None
        by_key: Any = statistics.values() if isinstance(statistics, dict) else [statistics]
        found += [(layer, each.count) for each in by_key if hasattr(each, "count")]
    return found


def _normaliser_newer_than(model: Any, stack: EnvStack) -> str:
    """Says so, if a normaliser has seen far fewer observations than it would have in the model's training."""
    steps = getattr(model, "num_timesteps", 0)
    copies_in_training = np.size(getattr(model, "_last_episode_starts", 1))
    for layer, count in _observations_seen(stack):
        expected = steps if hasattr(layer, "num_envs") else steps / copies_in_training
        if count < expected / 2:
            return f"its {type(layer).__name__} has seen {count:,.0f} observations, and the model {steps:,}"
    return ""


def _is_normalising(stack: EnvStack) -> bool:
    return any(vars(layer).keys() & {"obs_rms", "ret_rms"} for layer in stack.layers)


def _can_show(tables: EnvTables, seen: np.ndarray, states: np.ndarray, rows: int = 8) -> bool:
    """Whether, for the first `rows` observations that a model saw in training, one of `states` gives each.

    A normaliser's statistics may have drifted since then, so it gets a wide tolerance.
    """
    unseen = list(seen.reshape(len(seen), -1)[:rows, -tables.width :].astype(np.float64))
    tolerance = 0.25 if _is_normalising(tables.stack) else 1e-5
    for start in range(0, len(states), _BATCH):
        frames = tables.frames_of(states[start : start + _BATCH])
        # A family's context is the same in every state, and was another line's when the model last saw it.
        told = np.ptp(frames, axis=0) > 0 if tables.stack.task.context else True
        distances = [(told * np.abs(frames - row) / (1 + np.abs(row))).max(axis=1).min() for row in unseen]
        if not (unseen := [row for row, far in zip(unseen, distances, strict=True) if far > tolerance]):
            return True
    return False
