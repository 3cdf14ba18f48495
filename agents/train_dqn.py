"""Train Stable-Baselines3's DQN on a flowline, and set its thresholds beside the optimal ones.

This gives the same policy as `flowline train --algo sb3-dqn`; with `--reward shaped`, as `--algo shaped-dqn`.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import gymnasium
import torch
from stable_baselines3 import DQN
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
        "budget":                 (100_000, 1_000_000),
        "num_envs":               (8,       64),
        "max_gamma":              (0.9815,  0.9851),
        "activation":             (ReLU,    ReLU),
        "learning_rate":          (0.001,   0.00038),
        "batch_size":             (128,     256),
        "buffer_size":            (88_000,  960_000),
        "target_update_interval": (64,      1024),
        "n_steps":                (1,       2),
        "exploration_fraction":   (0.22,    0.23),
        "exploration_final_eps":  (0.074,   0.14),
    },
    "shaped": {
        "budget":                 (100_000, 1_000_000),
        "num_envs":               (32,      128),
        "max_gamma":              (0.99,    0.9917),
        "activation":             (ReLU,    Tanh),
        "learning_rate":          (0.002,   0.0011),
        "batch_size":             (256,     512),
        "buffer_size":            (100_000, 1_000_000),
        "target_update_interval": (256,     128),
        "n_steps":                (3,       2),
        "exploration_fraction":   (0.23,    0.23),
        "exploration_final_eps":  (0.074,   0.18),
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
    if args.steps < tuned["num_envs"]:
        parser.error(f"--steps must be at least one for each copy of the env, which is {tuned['num_envs']}")
    torch.set_num_threads(1)  # the fastest for so small a network

    # Make the env. A line with a vast default buffer gets one that suffices.
    line = fit_buffer(args.line)
    envs = gymnasium.make_vec("flowline_gym:Flowline-v0", tuned["num_envs"], line=line, reward=args.reward)
    gamma = min(line.gamma, tuned["max_gamma"])
    clip = (
        math.inf if args.reward == "shaped" else 10.0
    )  # the shaped reward's rare large costs are its signal
    env = VecNormalize(FlowlineVecEnv(envs), norm_obs=False, gamma=gamma, clip_reward=clip)

    # Build the agent, and learn. It makes one update for each step of all the copies.
    model = DQN(
        "MlpPolicy",
        env,
        gamma=gamma,
        learning_rate=LinearSchedule(tuned["learning_rate"], 0.0, 1.0),
        train_freq=1,
        batch_size=tuned["batch_size"],
        buffer_size=tuned["buffer_size"],
        target_update_interval=tuned["target_update_interval"],
        n_steps=tuned["n_steps"],
        exploration_fraction=tuned["exploration_fraction"],
        exploration_final_eps=tuned["exploration_final_eps"],
        policy_kwargs={"net_arch": [32, 32], "activation_fn": tuned["activation"]},
        seed=args.seed,
        device="cpu",
    )
    print(f"Training DQN for {args.steps:,} steps ...\n", flush=True)
    model.learn(args.steps - args.steps % tuned["num_envs"])

    # Score its greedy policy exactly, and set its levels beside the optimal ones.
    score = evaluate(model)
    print(score)
    picture = f"dqn-{Path(args.line).stem}-{args.reward}-{args.steps}-seed-{args.seed}.png"
    plot_thresholds({"DQN": score}).savefig(picture)
    print(f"\nSaved {picture}")
