"""`evaluate` and `simulate`: scoring a policy in an env."""

import math
from typing import Any

import numpy as np
from scipy import special

from flowline_baselines.policies import TablePolicy
from flowline_baselines.rules.level_search import optimum
from flowline_baselines.scoring.env_reading import pipeline_of
from flowline_baselines.scoring.score import Score
from flowline_baselines.scoring.tabulate import NeedsMemoryError, act, check_trained_on, tabulate
from flowline_baselines.solvers.solution import Solution
from flowline_gym import FlowlineVectorEnv
from flowline_gym.catalog import DEFAULT_LINE
from flowline_gym.errors import require_count


def evaluate(policy: Any, env: Any = DEFAULT_LINE, *, deterministic: bool = True) -> Score:
    """Score a policy exactly, with no simulation.

    Args:
        policy: anything with Stable-Baselines3's `predict`; a function from a batch of the env's
            observations to actions or release probabilities; or a release probability for each state.
        env: a Flowline env, vector env or VecEnv, with the wrappers that the policy needs; or a line,
            which stands for its default env. The env is only read.
        deterministic: False scores an SB3 model as it acts when it samples its actions.

    A recurrent or frame-stacked policy has no exact score. It gets `simulate`'s, whose `method` says so.
    """
    pipeline = pipeline_of(env)
    try:
        table = tabulate(policy, pipeline, deterministic)
    except NeedsMemoryError:
        return simulate(policy, env, deterministic=deterministic)
    return Score.exact(optimum(pipeline.task.chain.line), table)


def simulate(
    policy: Any,
    env: Any = DEFAULT_LINE,
    *,
    episodes: int = 1000,
    steps: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
) -> Score:
    """Estimate a policy's value by Monte Carlo, with a 95% interval. Arguments are as for `evaluate`.

    Each episode adds up the regret V − Q of the actions taken. The mean of that sum is the policy's whole
    shortfall from the optimum, and it varies far less than the return. By default an episode has enough
    `steps` for the discount to fall to 1e-6. On average, it lasts for 20 of the line's slowest repairs or
    drains, and its first quarter is dropped.
    """
    require_count("episodes", episodes, least=2)
    pipeline = pipeline_of(env)
    line = pipeline.task.chain.line
    solution = optimum(line)
    steps = _default_steps(solution) if steps is None else steps
    require_count("steps", steps)
    tabular = isinstance(policy, Solution | TablePolicy | np.ndarray | list | tuple)
    table = tabulate(policy, pipeline, deterministic) if tabular else None
    check_trained_on(policy, pipeline)

    if line.gamma < 1:
        weights = line.gamma ** np.arange(steps)
    else:
        weights = (np.arange(steps) >= steps // 4) * line.uniformization_rate / (steps - steps // 4)
    regrets = solution.Q.max(axis=1, keepdims=True) - solution.Q
    envs = FlowlineVectorEnv(episodes, line, "index", "rate", max_episode_steps=None)
    states, _ = envs.reset(seed=seed)
    totals, memory = np.zeros(episodes), None
    for weight in weights:
        if table is None:
            actions, memory = act(
                policy, pipeline.transform(pipeline.task.observer(states)), deterministic, memory
            )
            release = pipeline.release(actions, episodes)
        else:
            release = table[states]
        totals += weight * ((1 - release) * regrets[states, 0] + release * regrets[states, 1])
        states = envs.step(release)[0]
    value = solution.value - float(totals.mean())
    half = float(special.stdtrit(episodes - 1, 0.975) * totals.std(ddof=1) / math.sqrt(episodes))
    return Score(value, "monte carlo", solution, (value - half, value + half))


def _default_steps(solution: Solution) -> int:
    line = solution.line
    if line.gamma < 1:
        return math.ceil(math.log(1e-6) / math.log(line.gamma))
    times = [
        1 / failure.repair_rate for station in (line.station1, line.station2) for failure in station.failures
    ]
    drain = line.max_jobs / (line.station2.machines * line.station2.processing_rate)
    return math.ceil(20 * max([drain, *times]) * line.uniformization_rate)
