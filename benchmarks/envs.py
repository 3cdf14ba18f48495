"""Stepping speed: one env, the vector env, a family, JAX, and the Stable-Baselines3 adapter."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import gymnax
import jax
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv

from benchmarks.families import SEEN
from benchmarks.timing import Ratio, best_of, forget, timed
from flowline_agents import FlowlineVecEnv
from flowline_agents.learners.simulator.settings import SIMULATOR_RECIPES
from flowline_agents.learners.simulator.train import make_model
from flowline_agents.sb3.tools import tune_torch
from flowline_gym import load_line, make_jax

ENV_ID, FAMILY_ID = "flowline_gym:Flowline-v0", "flowline_gym:FlowlineFamily-v0"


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
    actions = np.random.default_rng(0).integers(
        getattr(envs, "single_action_space", envs.action_space).n, size=(50, envs.num_envs)
    )

    def run() -> None:
        for step in range(steps):
            envs.step(actions[step % 50])

    return run


def _compiled(env: Any, params: Any, steps: int = 200, copies: int = 4096) -> Callable[[], None]:
    """A scan of vmapped steps. Every observation is summed, so that the compiler cannot leave it out."""
    reset, step_all = jax.vmap(env.reset, (0, None)), jax.vmap(env.step, (0, 0, 0, None))
    actions = np.random.default_rng(0).integers(2, size=(steps, copies), dtype=np.int32)

    @jax.jit
    def rollout(key: jax.Array, params: Any) -> Any:
        def step(state: Any, given: Any) -> Any:
            key, action = given
            observations, state, rewards, *_ = step_all(jax.random.split(key, copies), state, action, params)
            return state, (observations.sum(), rewards.sum())

        state = reset(jax.random.split(key, copies), params)[1]
        return jax.lax.scan(step, state, (jax.random.split(key, steps), actions))

    def run() -> None:
        jax.block_until_ready(rollout(jax.random.key(0), params))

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

    ours, peer = best_of(_compiled(*make_jax()), _compiled(*gymnax.make("CartPole-v1")), rounds=100)
    yield Ratio("JAX, 4,096 copies, 200 steps, features", ours, "gymnax's CartPole", peer)

    adapter = FlowlineVecEnv(gymnasium.make_vec(ENV_ID, 512))
    dummy = DummyVecEnv([lambda: gymnasium.make(ENV_ID)] * 512)
    ours, peer = best_of(_batched(adapter, 250), _batched(dummy, 250), rounds=4)
    yield Ratio("SB3 adapter, 512 copies, 250 steps", ours, "DummyVecEnv", peer)


def extras() -> Iterator[Ratio]:
    """Envs that do more, each beside one of ours that does less."""
    family, with_context, one = best_of(
        _batched(gymnasium.make_vec(FAMILY_ID, 4096, lines=SEEN), 50),
        _batched(gymnasium.make_vec(FAMILY_ID, 4096, lines=SEEN, context=True), 50),
        _batched(gymnasium.make_vec(ENV_ID, 4096, line=SEEN[0]), 50),
        rounds=200,
    )
    yield Ratio("step 4,096 copies of a family of 64", family, "one of its lines", one)
    yield Ratio("the same, with context", with_context, "one of its lines", one)

    lines = "mini-fab-dispatch", "mini-fab"
    more, less = best_of(
        *(_batched(gymnasium.make_vec(ENV_ID, 4096, line=each), 50) for each in lines), rounds=200
    )
    yield Ratio("step 4,096 copies of mini-fab-dispatch", more, "mini-fab", less)


def table_bytes(line: str) -> int:
    """What an env on a line holds: its chain, its observations and its sampler."""
    forget()
    tracemalloc.start()
    env = gymnasium.make_vec(ENV_ID, 4096, line=line)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    env.close()
    return held


def share_of_training() -> float:
    """The share of the PPO recipe's time that goes to the env, its training aids and the adapter."""
    tune_torch()
    model = make_model(SIMULATOR_RECIPES["simulator-ppo"], load_line(), seed=0)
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
