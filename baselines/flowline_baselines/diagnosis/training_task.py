"""The task as an agent met it in training: what its wrappers paid and did for each state and action."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.scoring.probing.rig import Rig, to_numpy
from flowline_baselines.scoring.probing.survey import Sees, Survey
from flowline_baselines.solvers.long_run import values_near_visits
from flowline_baselines.solvers.policy_values import effort_gains, headline, under
from flowline_gym import InputError
from flowline_gym.chain import Chain
from flowline_gym.envs.stacks import is_core
from flowline_gym.wrappers import FinishJobs

_FIT = 1e-5  # of the rewards' size: what single precision leaves of a linear relation


class TrainingTask(NamedTuple):
    """Arrays by state and by the action that the agent sends."""

    chain: Chain
    rates: np.ndarray  # what the line gets: a rate, or an action's number
    rewards: np.ndarray  # what the agent is paid, on average
    scale: float | None  # of those rewards, where they are the line's own but for a scale and a shift

    def table(self, policy: np.ndarray) -> np.ndarray:
        """What the line gets under a policy of the actions that are sent."""
        if policy.ndim == 1:
            return under(policy, self.rates)
        table = np.zeros(policy.shape)
        np.add.at(table, (np.arange(len(policy))[:, None], self.rates), policy)
        return table

    def added(self, gains: np.ndarray) -> np.ndarray:
        """What the effort of each action that is sent adds, given the gain of one unit."""
        return np.column_stack([self.chain.choices.worth(got, gains) for got in self.rates.T])

    def action_values(self, policy: np.ndarray, gamma: float) -> np.ndarray:
        """A policy's Q under these rewards and this discount. It holds in and next to the states visited."""
        line = self.chain.line
        if gamma != line.gamma:
            rate = line.uniformization_rate * (1 / gamma - 1) if gamma < 1 - 1e-9 else 0
            line = line.updated({"discount_rate": rate})
        paid = np.broadcast_to(under(policy, self.rewards)[:, None], self.chain.rewards.shape)
        chain = replace(self.chain, line=line, rewards=paid)
        values = values_near_visits(chain, self.table(policy))
        own = values.relative + (headline(chain, values.gain) if line.leak else 0)
        surplus = self.rewards + self.added(effort_gains(chain, values.relative))
        return own[:, None] + surplus - under(policy, surplus)[:, None]


def training_task(survey: Survey) -> TrainingTask:
    """Measure the task in a running rig."""
    rig, chain = survey.rig, survey.rig.task.chain
    rewards = chain.by_action(chain.rewards)
    unchanged = np.broadcast_to(np.arange(chain.choices.count), rewards.shape)
    if rig.plain:
        return TrainingTask(chain, unchanged, rewards, 1.0)
    if survey.sees is not Sees.STATE or not survey.steady:
        raise InputError("env: its wrappers have memory, so a critic has no true values by state")
    if not (rig.binary or rig.options == chain.choices.count):
        raise InputError("env: under wrappers, a critic can be checked only with the line's own actions")
    for layer in rig.layers:
        if isinstance(layer, FinishJobs):
            layer.active = True  # the critic learned with it
    heard = _hear_line_rewards(rig)
    (rates, paid, own), (_, again, own_again) = (_tour(survey, heard, seed) for seed in (0, 1))
    passed, rates = rates == unchanged, rates if rig.binary else rates.astype(np.intp)
    fit = _linear(np.append(own[passed], own_again[passed]), np.append(paid[passed], again[passed]))
    if fit:  # any fine for an action that was overridden comes on top
        scale, shift = fit
        mean = np.column_stack([under(got, rewards) for got in rates.T])
        fines = np.where(passed, 0, paid - scale * own - shift)
        if np.allclose(
            fines, np.where(passed, 0, again - scale * own_again - shift), atol=_FIT * np.abs(paid).max()
        ):
            return TrainingTask(chain, rates, scale * mean + shift + fines, scale)
    if np.allclose(paid, again, rtol=_FIT, atol=0) and rig.task.reward == "expected":
        return TrainingTask(chain, rates, paid, None)
    raise InputError(
        "env: its wrappers change the rewards in a way that depends on more than the state and the action, "
        "so nothing of a critic's values can be compared with true ones"
    )


def _hear_line_rewards(rig: Rig) -> list[Any]:
    """A list that holds each core's last rewards, from beneath the wrappers."""
    cores = [layer for layer in rig.layers if is_core(layer)]
    heard: list[Any] = [None] * len(cores)

    def listening(number: int, step: Callable[..., Any]) -> Callable[..., Any]:
        def listen(*arguments: Any) -> Any:
            result = step(*arguments)
            heard[number] = np.array(result[1], ndmin=1)
            return result

        return listen

    for number, core in enumerate(cores):
        core.step = listening(number, core.step)
    return heard


def _tour(survey: Survey, heard: list[Any], seed: int) -> np.ndarray:
    """By state and action: the rate that the line got, the agent's reward and the line's own."""
    rig, size, rng = survey.rig, survey.size, np.random.default_rng(seed)
    count = rig.task.chain.choices.count
    found = np.empty((3, size, count))
    pairs = np.resize(rng.permutation(count * size), (-(-count * size // rig.copies), rig.copies))
    here = None
    for states, actions, following in zip(*np.divmod(pairs, count), [*pairs[1:] // count, None], strict=True):
        if here is None:  # a first step, or one after a time limit, only gets to the states
            rig.reset()
            rig.step(actions, states)
        here = rig.step(actions, following)
        found[:, states, actions] = rig.rates, to_numpy(rig.rewards).ravel(), np.concatenate(heard)
    return found


def _linear(own: np.ndarray, paid: np.ndarray) -> tuple[float, float] | None:
    """The scale and shift that take one to the other, if there are any."""
    (scale, shift), *_ = np.linalg.lstsq(np.column_stack([own, np.ones(len(own))]), paid, rcond=None)
    fits = scale > 0 and np.abs(paid - scale * own - shift).max() <= _FIT * np.abs(paid).max()
    return (float(scale), float(shift)) if fits else None
