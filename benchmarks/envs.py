"""Stepping speed: one env, the vector env, and the Stable-Baselines3 adapter."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv

from benchmarks.timing import Ratio, best_of, timed
from flowline_agents import FlowlineVecEnv
from flowline_agents.learning.recipes import recipe
from flowline_agents.learning.sb3_training import make_model, tune_torch
from flowline_gym import load_line

ENV_ID = "flowline_gym:Flowline-v0"


def _single(env: gymnasium.Env, steps: int) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def _batched(envs: Any, steps: int) -> Callable[[], None]:
    envs.reset()
    actions = np.random.default_rng(0).integers(2, size=(50, envs.num_envs))

    def run() -> None:
        for step in range(steps):
            envs.step(actions[step % 50])

    return run


def ratios() -> Iterator[Ratio]:
    """Random actions. Many short rounds are timed, because a shared host has slow spells."""
    ours, peer = best_of(
        *(_single(gymnasium.make(name), 2000) for name in (ENV_ID, "FrozenLake-v1")), rounds=100
    )
    yield Ratio("one env, 2,000 steps", ours, "FrozenLake-v1", peer)

    state, features, route, peer = best_of(
        _batched(gymnasium.make_vec(ENV_ID, 4096, observation="state"), 50),
        _batched(gymnasium.make_vec(ENV_ID, 4096), 50),
        _batched(gymnasium.make_vec(ENV_ID, 4096, line="mini-fab"), 50),
        _batched(gymnasium.make_vec("CartPole-v1", 4096, "vector_entry_point"), 50),
        rounds=200,
    )
    yield Ratio("4,096 copies, 50 steps, state", state, "native CartPole", peer)
    yield Ratio("4,096 copies, 50 steps, features", features, "native CartPole", peer)
    yield Ratio("4,096 copies, 50 steps, mini-fab features", route, "native CartPole", peer)

    adapter = FlowlineVecEnv(gymnasium.make_vec(ENV_ID, 512))
    dummy = DummyVecEnv([lambda: gymnasium.make(ENV_ID)] * 512)
    ours, peer = best_of(_batched(adapter, 250), _batched(dummy, 250), rounds=4)
    yield Ratio("SB3 adapter, 512 copies, 250 steps", ours, "DummyVecEnv", peer)


def share_of_training() -> float:
    """The share of the PPO recipe's time that goes to the env, its training aids and the adapter."""
    tune_torch()
    model = make_model(recipe("ppo"), load_line(), seed=0)
    step, spent = model.env.step, 0.0

    def watched(actions: np.ndarray) -> Any:
        nonlocal spent
        began = time.perf_counter()
        result = step(actions)
        spent += time.perf_counter() - began
        return result

    model.env.step = watched
    total, _ = timed(lambda: model.learn(500_000, log_interval=None))
    return spent / total
