"""What an env's wrappers pay the agent, beside what the line pays, for every state and action."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.arrays import to_numpy
from flowline_baselines.scoring.probing.env_driver import EnvDriver
from flowline_baselines.scoring.probing.env_probe import EnvProbe, Sees
from flowline_gym import InputError
from flowline_gym.envs.stacks import is_core


class RewardSample(NamedTuple):
    """One step from every state under every action. Each array has shape (states, actions)."""

    line_actions: np.ndarray  # what reached the line: an action's number, or with two actions maybe a rate
    agent_rewards: np.ndarray  # from the outermost wrapper
    line_rewards: np.ndarray  # from beneath all wrappers


def sample_rewards(probe: EnvProbe) -> list[RewardSample]:
    """Two samples, taken in different orders. Refused unless the wrappers are without memory."""
    driver = probe.driver
    if probe.sees is not Sees.STATE or not probe.acts_by_state:
        raise InputError("env: its wrappers have memory, so a critic has no true values by state")
    if not (driver.binary or driver.action_count == driver.task.chain.choices.count):
        raise InputError("env: under wrappers, a critic can be checked only with the line's own actions")
    last_line_rewards = _record_line_rewards(driver)
    return [_sample(driver, last_line_rewards, seed) for seed in (0, 1)]


def _record_line_rewards(driver: EnvDriver) -> list[Any]:
    """A list that always holds the last rewards of each Flowline env. The snapshot's end undoes this."""
    cores = [layer for layer in driver.layers if is_core(layer)]
    last_rewards: list[Any] = [None] * len(cores)

    def recording(number: int, step: Callable[..., Any]) -> Callable[..., Any]:
        def recorded_step(*arguments: Any) -> Any:
            result = step(*arguments)
            last_rewards[number] = np.array(result[1], ndmin=1)
            return result

        return recorded_step

    for number, core in enumerate(cores):
        core.step = recording(number, core.step)
    return last_rewards


def _sample(driver: EnvDriver, last_line_rewards: list[Any], seed: int) -> RewardSample:
    size, count = driver.task.chain.size, driver.task.chain.choices.count
    found = np.empty((3, size, count))
    rounds = -(-count * size // driver.copies)
    pairs = np.resize(np.random.default_rng(seed).permutation(count * size), (rounds, driver.copies))
    all_states, all_actions = np.divmod(pairs, count)
    observations = None
    for states, actions, next_states in zip(all_states, all_actions, [*all_states[1:], None], strict=True):
        if observations is None:  # a first step, or one after a time limit, only gets to the states
            driver.reset()
            driver.step(actions, states)
        observations = driver.step(actions, next_states)
        agent_rewards = to_numpy(driver.rewards).ravel()
        found[:, states, actions] = driver.line_actions, agent_rewards, np.concatenate(last_line_rewards)
    return RewardSample(found[0] if driver.binary else found[0].astype(np.intp), found[1], found[2])
