"""`check_critic`: a critic's values against the true ones of its policy."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from types import EllipsisType
from typing import Any

import numpy as np

from flowline_baselines.diagnosis.critic_reading import has_action_values, read_critic
from flowline_baselines.diagnosis.rewards import Rewards, rewards_of
from flowline_baselines.diagnosis.training_task import MeasuredEnv, TrainingTask, training_task
from flowline_baselines.scoring.behaviour import Behaviour, PolicyTables, examine, read_policy
from flowline_baselines.scoring.env.probing import env_tables
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.policy.training import PolicyInEnv, is_model, policy_in_env
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.policy_values import policy_mean
from flowline_baselines.solvers.visits import visits
from flowline_gym import InputError


@dataclass(frozen=True, eq=False)
class CriticCheck:
    """How far a critic is from the truth.

    Means are weighted by its policy's visits, and are in the line's money unless `notes` say otherwise. A
    figure that does not survive the changes that training made to the rewards is None.

    Attributes:
        kind: "values" or "action values".
        error: the root mean square error, against the policy's true values.
        bias: the mean error.
        spread: the standard deviation of the true values, to judge the error by.
        overestimation: for action values, the best of them less the policy's true value.
        gap_error: the root mean square error in the **action gap**, which is Q(run) − Q(idle). With more
            actions, it is the best Q less the next. A critic of state values gets its gap by looking one step
            ahead.
        gap_size: the root mean square of the true action gap.
        blind_regret: the share of the regret that lies in states where the error exceeds the action gap, so
            that the critic cannot rank the actions. For PPO, it is a share of the greedy policy's regret.
        notes: what was allowed for.
        score: of the policy whose regret that is.
        errors: by state, and for action values by action too. It is NaN where the policy never comes.
        true_gaps: the true action gap in each state.
        gaps: the critic's action gap in each state.
    """

    kind: str
    error: float
    bias: float | None
    spread: float
    overestimation: float | None
    gap_error: float
    gap_size: float
    blind_regret: float | None
    notes: tuple[str, ...]
    score: Score = field(repr=False)
    errors: np.ndarray = field(repr=False)
    true_gaps: np.ndarray = field(repr=False)
    gaps: np.ndarray = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures and the notes, as plain data."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}


def check_critic(
    critic: Any,
    env: Any = None,
    *,
    policy: Any = None,
    gamma: float | None = None,
    reward_scale: float | EllipsisType | None = ...,
    reward_shift: float | EllipsisType | None = ...,
) -> CriticCheck:
    """Compare a critic with the exact values of the policy that it judges.

    A critic learns the rewards that its env paid, so the true values are of those, at the discount of
    training.

    - A scale or a shift is undone. For a normaliser, that is at its final scale.
    - Rewards that were shaped, clipped or changed by state and action get true values of their own.
    - A wrapper that changes rewards by anything else is refused.
    - If the shift is not known, or γ is 1, only differences between values are compared. If the scale is not
      known either, the best one is fitted first.
    - For our model-based agents, only differences within each condition of the machines are compared.

    Args:
        critic: an SB3 PPO, A2C or DQN; or a function or torch module, from a batch of observations to one
            value, or a value of each action, for each. Masked actions are not judged if it, or the policy,
            takes `action_masks`.
        env: with the wrappers of training, reward wrappers too. By default, a model's own. A model that still
            holds its env of training has its rewards measured there.
        policy: as `evaluate` takes it. By default, PPO as it samples, or the best action by action values.
        gamma: the discount of training. By default, a model's own, or else the line's.
        reward_scale: if your learner itself turns the env's rewards into scale × reward + shift. None says
            that it did so by an amount that is not known. To give either also says that `env` is that of
            training.
        reward_shift: the shift in that, or None likewise.

    Returns:
        A `CriticCheck`, with the errors and with notes on what was allowed for.
    """
    if gamma is not None and not 0 < gamma <= 1:
        raise InputError(f"gamma: must be above 0 and at most 1, not {gamma}")
    stated = _stated_rewards(reward_scale, reward_shift)
    return check_critic_in_env(policy_in_env(critic, env), policy, gamma, stated)


def check_critic_in_env(
    given: PolicyInEnv, policy: Any, gamma: float | None, stated: Rewards | None
) -> CriticCheck:
    """Compare a critic with the true values, as `check_critic` does, once it is paired with its env."""
    critic, (stack, rewards) = given.policy, rewards_of(given, stated)
    given = given._replace(env=EnvStack(given.env).given)
    if policy is None and is_model(critic) and not has_action_values(critic):
        # PPO's critic values the policy that gathers its data.
        most_likely, judged, measured = _actor_and_env(given, stack.given)
        scored = most_likely if given.training.deterministic else judged
    else:
        measured = _measured(stack.given, masked=given.takes_masks and not is_model(critic))
        scored = judged = _judged_policy(given, policy, stack.task.chain.choices.count, measured)
    task = training_task(stack, measured)
    actions = task.line_actions.shape[1]
    masks = judged.masks if measured.masks is None else measured.masks
    predicted = read_critic(critic, measured.observations, actions, masks)
    score = Score.exact(optimum(task.chain.line), scored.applied)
    gamma = gamma or given.training.gamma or task.chain.line.gamma
    return _compared(predicted, task, judged.sent, score, gamma, rewards, _notes(task, rewards, gamma, stack))


def _measured(env: Any, *, masked: bool = False) -> MeasuredEnv:
    with env_tables(EnvStack(env, masked=masked)) as tables:
        return MeasuredEnv.of(tables)


def _actor_and_env(given: PolicyInEnv, training_env: Any) -> tuple[PolicyTables, PolicyTables, MeasuredEnv]:
    """A model's greedy policy and its sampling policy, and the env that it learned in."""

    def both_ways(behaviour: Behaviour) -> tuple[PolicyTables, PolicyTables, MeasuredEnv | None]:
        greedy, sampling = behaviour.tables(), behaviour.as_it_samples().tables()
        is_same_env = training_env is given.env  # which then need not be probed twice
        return greedy, sampling, MeasuredEnv.of(behaviour.env) if behaviour.env and is_same_env else None

    greedy, sampling, measured = examine(given, both_ways, deterministic=True)
    return greedy, sampling, measured or _measured(training_env)


def _judged_policy(given: PolicyInEnv, policy: Any, actions: int, measured: MeasuredEnv) -> PolicyTables:
    """The `policy` that was given; or else the one that takes the critic's best actions."""
    critic = given.policy
    if policy is None:
        best = given if is_model(critic) else policy_in_env(_greedy(critic, actions, measured), given.env)
        return read_policy(best, deterministic=True)
    tables = read_policy(policy_in_env(policy, given.env))
    if is_model(critic):
        read_policy(given)  # refuses an env that the model does not belong in
    return tables


def _greedy(critic: Any, actions: int, measured: MeasuredEnv) -> Callable[..., np.ndarray]:
    """The policy that takes the best action by a critic's action values, within any masks it takes."""
    if read_critic(critic, measured.observations, actions, measured.masks).shape[1] == 1:
        raise InputError("policy: values do not say whose they are; pass the policy that the critic judges")
    if measured.masks is None:
        return lambda seen: read_critic(critic, seen, actions).argmax(axis=1)
    return lambda seen, action_masks: np.nanargmax(read_critic(critic, seen, actions, action_masks), axis=1)


def _stated_rewards(scale: Any, shift: Any) -> Rewards | None:
    if scale is shift is ...:
        return None
    stated = Rewards(1.0 if scale is ... else scale, 0.0 if shift is ... else shift)
    if not (0 < (1 if stated.scale is None else stated.scale) < np.inf and np.isfinite(stated.shift or 0)):
        raise InputError("reward_scale must be above 0, and reward_shift finite; either may be None")
    return stated


def _notes(task: TrainingTask, rewards: Rewards, gamma: float, stack: EnvStack) -> list[str]:
    line = task.chain.line
    moving = any("ret_rms" in vars(each) and vars(each).get("norm_reward") for each in stack.layers)
    moving |= any("return_rms" in vars(each) for each in stack.layers)
    is_shaped, is_own_gamma = stack.task.reward == "shaped", bool(np.isclose(gamma, line.gamma, rtol=1e-12))
    cases = {
        f"True values are at the discount of training, {gamma:.6g}, and not the line's.": not is_own_gamma,
        "The env's wrappers change the rewards by more than a scale and a shift. True values are those of "
        "the changed rewards, and figures are in their units.": task.scale is None,
        "Rewards are normalised; true values are at the normaliser's final scale.": moving
        and bool(rewards.scale),
        "True values are those of the shaped reward. They differ from the line's own by a function of the "
        "state alone, so the gaps between actions are the same.": is_shaped and is_own_gamma,
        "True values are those of the shaped reward. At this discount, its gaps between actions need not be "
        "those of the line's own reward.": is_shaped and not is_own_gamma,
        rewards.note: bool(rewards.note),
        "True values are those of the line at the target's price.": bool(line.min_throughput and task.scale),
        "The rewards' scale is not known, so it is fitted: only the shape of the values is compared.": (
            rewards.scale is None
        ),
        "Training may have taken a function of the machines' condition out of the rewards. Values are "
        "compared only within each condition, so their level is not known.": rewards.by_condition,
        "The level of the values is not known, so only their differences are compared.": (
            not rewards.by_condition and not _has_level(rewards, gamma)
        ),
        "The critic does not see the whole state, so some of its error cannot be avoided.": (
            stack.task.information != "full"
        ),
    }
    return [note for note, applies in cases.items() if applies]


def _has_level(rewards: Rewards, gamma: float) -> bool:
    return rewards.scale is not None and rewards.shift is not None and gamma < 1 - 1e-9


def _compared(
    predicted: np.ndarray,
    task: TrainingTask,
    sent: np.ndarray,
    score: Score,
    gamma: float,
    rewards: Rewards,
    notes: list[str],
) -> CriticCheck:
    chain, unit, has_level = task.chain, task.scale or 1.0, _has_level(rewards, gamma)
    true_q = task.action_values(sent, gamma) / unit
    true_v = policy_mean(sent, true_q)
    truth = true_q if predicted.shape[1] > 1 else true_v[:, None]
    table = task.table(sent)
    weights = score.visits if np.array_equal(table, score.table) else visits(chain, table)
    groups = np.arange(chain.size) % chain.shape[1] * rewards.by_condition

    truth = np.where(np.isnan(predicted), np.nan, truth)  # a masked action's value is not judged

    def centred(values: np.ndarray) -> np.ndarray:
        totals = np.bincount(groups, weights)
        means = np.bincount(groups, weights * np.nanmean(values, axis=1)) / np.where(totals, totals, 1)
        return values - means[groups, None]

    def mean(values: np.ndarray, where: np.ndarray | float = 1.0) -> float:
        chosen = weights * where
        return float(chosen @ np.nanmean(values.reshape(chain.size, -1), axis=1) / (chosen.sum() or 1))

    if rewards.scale is None:
        predicted = (
            predicted
            * max(mean(centred(predicted) * centred(truth)), 0)
            / (mean(centred(predicted) ** 2) or 1)
        )
    else:
        level = (rewards.shift or 0) / (1 - gamma) if has_level else 0
        predicted = (predicted - level) / (rewards.scale * unit)
    errors = predicted - truth if has_level else centred(predicted - truth)

    if predicted.shape[1] > 1:
        action_errors = errors
    else:  # the actions differ only in the chances of the controlled events
        width = chain.choices.width
        rises = errors[chain.targets[:, :width], 0] - errors
        action_errors = task.added(gamma * chain.probabilities[:, :width] * rises)
    one, other = _rival_actions(task, true_q, sent, np.isfinite(action_errors))
    true_gaps, misses = (
        policy_mean(one, each) - policy_mean(other, each) for each in (true_q, action_errors)
    )
    matters = chain.decides & (policy_mean(one, task.line_actions) != policy_mean(other, task.line_actions))
    lost, visited = score.regret_by_state, weights > 0
    return CriticCheck(
        kind="action values" if predicted.shape[1] > 1 else "values",
        error=mean(errors**2) ** 0.5,
        bias=mean(errors) if has_level else None,
        spread=mean(centred(truth) ** 2) ** 0.5,
        overestimation=mean(np.nanmax(predicted, axis=1) - true_v)
        if has_level and predicted.shape[1] > 1
        else None,
        gap_error=mean(misses**2, matters) ** 0.5,
        gap_size=mean(true_gaps**2, matters) ** 0.5,
        blind_regret=float(lost[np.abs(misses) > np.abs(true_gaps)].sum() / lost.sum())
        if lost.any()
        else None,
        notes=tuple(notes),
        score=score,
        errors=np.where(visited[:, None], errors, np.nan).squeeze(),
        true_gaps=np.where(visited, true_gaps, np.nan),
        gaps=np.where(visited, true_gaps + misses, np.nan),
    )


def _rival_actions(
    task: TrainingTask, q: np.ndarray, sent: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In each state, the two actions whose Q is compared: 1 and 0, or with more, the best two that differ.

    Of the allowed actions that do the same, the one that the policy sends most often stands for them all.
    """
    chain, states = task.chain, np.arange(task.chain.size)[:, None]
    if chain.choices.count == 2:
        return allowed[:, 1].astype(np.intp), (~allowed[:, 0]).astype(np.intp)
    effects, true_q = chain.first_alike()[states, task.line_actions], np.where(allowed, q, -np.inf)
    best_effect = effects[states, true_q.argmax(axis=1, keepdims=True)]
    others = np.where(effects == best_effect, -np.inf, true_q)
    next_effect = np.where(
        np.isfinite(others).any(axis=1, keepdims=True),
        effects[states, others.argmax(axis=1, keepdims=True)],
        best_effect,
    )
    one, other = (
        np.where(allowed & (effects == effect), sent, -1).argmax(axis=1)
        for effect in (best_effect, next_effect)
    )
    return one, other
