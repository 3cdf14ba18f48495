"""What training on a family buys: PPO on one line, on the family, and with the context, on unseen lines."""

import math
import sys
import warnings
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from flowline_agents import FlowlineVecEnv
from flowline_agents.sb3.tools import tune_torch
from flowline_baselines import evaluate_family, solve
from flowline_gym import InputWarning, line_family

VARY = {"holding_cost": (0.25, 2.0), "station2.failure_rate": (0.02, 0.3)}
SEEN = line_family("three-failures", VARY, count=64, seed=0)
UNSEEN = line_family("three-failures", VARY, count=32, seed=1)
MIDDLE = SEEN[0].updated({field: math.sqrt(low * high) for field, (low, high) in VARY.items()})
STEPS, SEEDS = 4_000_000, (0, 1, 2)
TRAINING = {
    "the middle line": ([MIDDLE], False),
    "the family": (SEEN, False),
    "the family, with context": (SEEN, True),
}


def trained(lines: list[Any], context: bool, seed: int) -> PPO:
    """Stable-Baselines3's own PPO, with large batches and normalised rewards."""
    envs = gymnasium.make_vec("FlowlineFamily-v0", 512, lines=lines, context=context, max_episode_steps=500)
    env = VecNormalize(FlowlineVecEnv(envs), norm_obs=False, gamma=MIDDLE.gamma)
    settings: dict[str, Any] = {"n_steps": 64, "batch_size": 2048, "n_epochs": 3, "gae_lambda": 0.6}
    model = PPO(
        "MlpPolicy", env, lambda left: 3e-3 * left, gamma=MIDDLE.gamma, ent_coef=0.01, seed=seed, **settings
    )
    return model.learn(STEPS)


def _gaps(policy: Any, context: bool = False) -> np.ndarray:
    env = gymnasium.make("FlowlineFamily-v0", lines=SEEN, context=context)
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # that the optimum is only a bound
        return np.array([score.gap for score in evaluate_family(policy, env, UNSEEN)])


def _row(name: str, gaps: list[np.ndarray]) -> str:
    medians, worst = (", ".join(f"{measure(each):.1%}" for each in gaps) for measure in (np.median, np.max))
    return f"| {name} | {medians} | {worst} |"


def main(seeds: list[int]) -> None:
    """Print the table, with a figure for each seed."""
    tune_torch()
    print("| policy | median gap | worst gap |\n| --- | --- | --- |")
    print(_row("the middle line's optimal thresholds", [_gaps(solve(MIDDLE).policy)]))
    for name, (lines, context) in TRAINING.items():
        gaps = [_gaps(trained(lines, context, seed), context) for seed in seeds]
        print(_row(f"PPO on {name}", gaps), flush=True)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or list(SEEDS))
