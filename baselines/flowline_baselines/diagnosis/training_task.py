"""The task as an agent met it in training: what its wrappers paid and did for each state and action."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.env.tables import DependsOn, EnvTables, RewardSample
from flowline_baselines.solvers.long_run import values_near_visits
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.paid_task import paid_task
from flowline_baselines.solvers.policy_values import effort_gains, policy_mean, value_from_gain
from flowline_gym import InputError
from flowline_gym.chain import Chain

_FIT = 1e-5  # of the rewards' size: what single precision leaves of a linear relation


class MeasuredEnv(NamedTuple):
    """What an env shows and pays in every state."""

    observations: Any  # shape (states, *observation's shape); or a dict or tuple of such arrays
    rewards: list[RewardSample]  # two samples; none for a bare env, which pays the line's own
    masks: np.ndarray | None  # (states, actions), if they were asked for and the env has any

    @classmethod
    def of(cls, tables: EnvTables) -> "MeasuredEnv":
        """Measure an env from its tables. It is refused if its wrappers have memory."""
        stack = tables.stack
        if tables.depends_on is not DependsOn.STATE or not tables.acts_by_state:
            raise InputError("env: its wrappers have memory, so a critic has no true values by state")
        has_the_lines_actions = stack.binary or stack.action_count == stack.task.chain.choices.count
        if not (stack.is_bare or has_the_lines_actions):
            raise InputError("env: under wrappers, a critic can be checked only with the line's own actions")
        observations = stack.packing.unpack(tables.observations(np.arange(tables.size)))
        return cls(observations, [] if stack.is_bare else tables.sample_rewards(), tables.masks)


class TrainingTask(NamedTuple):
    """What the line does and the agent is paid, in each state and for each action that the agent sends."""

    chain: Chain
    line_actions: np.ndarray  # what the line gets: a rate, or an action's number
    rewards: np.ndarray  # what the agent is paid, on average
    scale: float | None  # of those rewards, where they are the line's own but for a scale and a shift

    def table(self, policy: np.ndarray) -> np.ndarray:
        """Turn a policy over the agent's actions into the policy that the line gets through the wrappers."""
        if policy.ndim == 1:
            return policy_mean(policy, self.line_actions)
        table = np.zeros(policy.shape)
        np.add.at(table, (np.arange(len(policy))[:, None], self.line_actions), policy)
        return table

    def added(self, gains: np.ndarray) -> np.ndarray:
        """What each of the agent's actions adds to Q, given the `gains` of one unit of effort."""
        return np.column_stack(
            [self.chain.choices.expected_gain(applied, gains) for applied in self.line_actions.T]
        )

    def action_values(self, policy: np.ndarray, gamma: float) -> np.ndarray:
        """A policy's Q under these rewards and this discount. It holds in and next to the states visited."""
        paid = np.broadcast_to(policy_mean(policy, self.rewards)[:, None], self.chain.rewards.shape)
        chain = paid_task(replace(self.chain, rewards=paid), "expected", gamma)
        line = chain.line
        values = values_near_visits(chain, self.table(policy))
        state_values = values.relative + (value_from_gain(chain, values.gain) if line.one_minus_gamma else 0)
        surplus = self.rewards + self.added(effort_gains(chain, values.relative))
        return state_values[:, None] + surplus - policy_mean(policy, surplus)[:, None]


def training_task(stack: EnvStack, measured: MeasuredEnv) -> TrainingTask:
    """The task of an env, from the rewards that were measured in it.

    On a line with a target, the rewards of the line at its price stand for the env's own.
    """
    solution = optimum(stack.task.chain.line)
    chain = solution.chain
    line_means = chain.by_action(paid_task(chain, stack.task.reward, price=solution.price).rewards)
    unchanged = np.broadcast_to(np.arange(chain.choices.count), line_means.shape)
    if not measured.rewards:
        return TrainingTask(chain, unchanged, line_means, 1.0)

    first, second = measured.rewards
    passed_on = first.line_actions == unchanged
    fit = _linear_fit(
        np.append(first.line_rewards[passed_on], second.line_rewards[passed_on]),
        np.append(first.agent_rewards[passed_on], second.agent_rewards[passed_on]),
    )
    if fit:  # any penalty for an action that a wrapper overrode comes on top
        scale, shift = fit
        penalties, penalties_again = (
            np.where(passed_on, 0, each.agent_rewards - scale * each.line_rewards - shift)
            for each in measured.rewards
        )
        if np.allclose(penalties, penalties_again, atol=_FIT * np.abs(first.agent_rewards).max()):
            means = np.column_stack([policy_mean(applied, line_means) for applied in first.line_actions.T])
            return TrainingTask(chain, first.line_actions, scale * means + shift + penalties, scale)
    repeats = np.allclose(first.agent_rewards, second.agent_rewards, rtol=_FIT, atol=0)
    if repeats and stack.task.reward != "sampled":
        return TrainingTask(chain, first.line_actions, first.agent_rewards, None)
    raise InputError(
        "env: its wrappers change the rewards in a way that depends on more than the state and the action, "
        "so nothing of a critic's values can be compared with true ones"
    )


def _linear_fit(line_rewards: np.ndarray, agent_rewards: np.ndarray) -> tuple[float, float] | None:
    """The scale and shift that turn the line's rewards into the agent's; None if there are none."""
    (scale, shift), *_ = np.linalg.lstsq(
        np.column_stack([line_rewards, np.ones(len(line_rewards))]), agent_rewards, rcond=None
    )
    fits = (
        scale > 0
        and np.abs(agent_rewards - scale * line_rewards - shift).max() <= _FIT * np.abs(agent_rewards).max()
    )
    return (float(scale), float(shift)) if fits else None
