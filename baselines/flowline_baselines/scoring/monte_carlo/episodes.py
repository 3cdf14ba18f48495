"""The two sources of episodes for a Monte Carlo score: an env's tables, and the user's env itself."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from flowline_baselines.policies import sample_actions
from flowline_baselines.progress import tell_progress
from flowline_baselines.scoring.behaviour import Behaviour
from flowline_baselines.scoring.env.driver import EnvDriver
from flowline_baselines.scoring.env.episode_check import refuse_episode_memory
from flowline_baselines.scoring.env.watching import EnvMustRun
from flowline_baselines.scoring.monte_carlo.estimate import EpisodeSource, Sampling, default_steps
from flowline_baselines.scoring.monte_carlo.sample import Episodes
from flowline_baselines.scoring.policy.caller import PolicyCaller
from flowline_gym import FlowlineVectorEnv

_LIVE_CALLS, _ROW_CALLS, _REPLAYED_STEPS = 60_000, 300_000, 12_000_000  # what each source can afford


def replayed_episodes(behaviour: Behaviour) -> EpisodeSource:
    """Many episodes at once in a vector env of our own, with observations from the tables of the user's."""
    caller, env = behaviour.caller, behaviour.env
    most_steps = _ROW_CALLS if caller and caller.row_by_row else _REPLAYED_STEPS
    gives_away = env is not None and env.gives_away()
    return EpisodeSource(partial(_replay, behaviour), most_steps, behaviour.task.information, gives_away)


def _replay(behaviour: Behaviour, count: int, steps: int, rng: np.random.Generator) -> Iterator[Episodes]:
    most = max(_REPLAYED_STEPS // steps, 1)  # in memory at once
    return (_replay_batch(behaviour, min(most, count - done), steps, rng) for done in range(0, count, most))


def _replay_batch(behaviour: Behaviour, count: int, steps: int, rng: np.random.Generator) -> Episodes:
    table, tables, caller = behaviour.table, behaviour.env, behaviour.caller
    envs = FlowlineVectorEnv(count, behaviour.task.chain.line, "index", max_episode_steps=None)
    states, _ = envs.reset(seed=int(rng.integers(2**63)))
    visited, line_actions, taken = (
        np.empty((steps, count), kind) for kind in (np.int32, np.float64, np.int16)
    )
    if table is None and tables and caller:
        history = tables.first_history(count)
        caller.start(watch=steps // 3)
    for step in range(steps):
        if step % 200 == 0:
            tell_progress(f"simulating step {step:,} of {steps:,}", first=not step)
        if table is not None:
            chances = table[states]
        elif tables and caller:
            history = tables.next_history(history, states) if step else history
            chances = tables.applied_chances(caller(tables.shown(history), tables.masks_of(states)), states)
        visited[step], taken[step] = states, sample_actions(chances, rng.random(count))
        line_actions[step] = chances if chances.ndim == 1 else taken[step]
        states = envs.step(taken[step].astype(np.intp))[0]
    has_clock = table is None and caller is not None and caller.has_clock(count)
    return Episodes(visited, line_actions, taken, clocked=has_clock)


def live_episodes(behaviour: Behaviour, sampling: Sampling) -> EpisodeSource:
    """Episodes in the user's own env, one in each of its copies. This is the slowest source."""
    driver, caller = behaviour.driver, behaviour.caller
    if driver is None:
        raise EnvMustRun
    assert caller
    refuse_episode_memory(driver.stack, sampling.steps or default_steps(behaviour.task.chain.line))
    most_steps = min(_LIVE_CALLS * driver.copies, _ROW_CALLS if caller.row_by_row else _REPLAYED_STEPS)
    return EpisodeSource(partial(_run_live, driver, caller), most_steps, behaviour.task.information, None)


def _run_live(
    driver: EnvDriver, caller: PolicyCaller, count: int, steps: int, rng: np.random.Generator
) -> Iterator[Episodes]:
    for done in range(0, count, driver.copies):
        tell_progress(f"simulating episode {done + 1:,} of {count:,}", first=not done)
        caller.start(watch=steps // 3)
        states, line_actions = driver.episode(lambda seen: caller.actions(seen, driver.masks(), rng), steps)
        yield Episodes(states, line_actions, clocked=caller.has_clock(driver.copies))
