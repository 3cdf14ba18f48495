"""Train Stable-Baselines3's PPO on a flowline, and set its thresholds beside the optimal ones.

This gives the same policy as `flowline train --algo sb3-ppo`; with `--reward shaped`, as `--algo shaped-ppo`.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from flowline_agents import FlowlineVecEnv
from flowline_baselines import evaluate, fit_buffer
from flowline_baselines.pictures import plot_thresholds

ReLU, Tanh = torch.nn.ReLU, torch.nn.Tanh
# The tuned settings of each reward, with a column for each budget of steps. A run takes the nearest budget.
# fmt: off
TUNED: dict[str, dict[str, tuple[Any, ...]]] = {
    "expected": {
        "budget":        (100_000, 1_000_000, 10_000_000),
        "num_envs":      (32,      256,       1024),
        "max_gamma":     (0.9808,  0.9969,    0.9975),
        "units":         (32,      32,        64),
        "activation":    (ReLU,    Tanh,      Tanh),
        "learning_rate": (0.013,   0.0029,    0.0048),
        "n_steps":       (32,      32,        16),
        "batch_size":    (256,     512,       2048),
        "n_epochs":      (1,       2,         2),
        "clip_range":    (0.064,   0.16,      0.23),
        "gae_lambda":    (0.07,    0.74,      0.54),
        "ent_coef":      (0.17,    0.066,     0.033),
    },
    "shaped": {
        "budget":        (100_000, 1_000_000),
        "num_envs":      (16,      64),
        "max_gamma":     (0.9981,  0.9983),
        "units":         (32,      32),
        "activation":    (ReLU,    ReLU),
        "learning_rate": (0.01,    0.0057),
        "n_steps":       (64,      64),
        "batch_size":    (256,     512),
        "n_epochs":      (1,       2),
        "clip_range":    (0.21,    0.06),
        "gae_lambda":    (0.73,    0.72),
        "ent_coef":      (0.11,    0.012),
    },
}
# fmt: on

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--line", default="three-failures", help="a built-in line, or a line file")
    parser.add_argument("--reward", default="expected", choices=TUNED, help="expected is the paper's (1)")
    parser.add_argument("--steps", type=int, default=1_000_000, help="env steps, over all copies")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    distances = [abs(budget - args.steps) for budget in TUNED[args.reward]["budget"]]
    tuned = {name: row[distances.index(min(distances))] for name, row in TUNED[args.reward].items()}
    rollout = tuned["num_envs"] * tuned["n_steps"]
    if args.steps < rollout:
        parser.error(f"--steps must be at least one rollout, which is {rollout:,}")
    torch.set_num_threads(1)  # the fastest for so small a network

    # Make the env. A line with a vast default buffer gets one that suffices.
    line = fit_buffer(args.line)
    envs = gymnasium.make_vec("flowline_gym:Flowline-v0", tuned["num_envs"], line=line, reward=args.reward)
    gamma = min(line.gamma, tuned["max_gamma"])
    clip = (
        math.inf if args.reward == "shaped" else 10.0
    )  # the shaped reward's rare large costs are its signal
    env = VecNormalize(FlowlineVecEnv(envs), norm_obs=False, gamma=gamma, clip_reward=clip)

    # Build the agent, and learn for whole rollouts.
    model = PPO(
        "MlpPolicy",
        env,
        gamma=gamma,
        learning_rate=LinearSchedule(tuned["learning_rate"], 0.0, 1.0),
        n_steps=tuned["n_steps"],
        batch_size=tuned["batch_size"],
        n_epochs=tuned["n_epochs"],
        clip_range=tuned["clip_range"],
        gae_lambda=tuned["gae_lambda"],
        ent_coef=tuned["ent_coef"],
        policy_kwargs={"net_arch": [tuned["units"]] * 2, "activation_fn": tuned["activation"]},
        seed=args.seed,
        device="cpu",
    )
    print(f"Training PPO for {args.steps:,} steps ...\n", flush=True)
    model.learn(args.steps - args.steps % rollout)

    # Score its greedy policy exactly, and set its levels beside the optimal ones.
    score = evaluate(model)
    print(score)
    picture = f"ppo-{Path(args.line).stem}-{args.reward}-{args.steps}-seed-{args.seed}.png"
    plot_thresholds({"PPO": score}).savefig(picture)
    print(f"\nSaved {picture}")
