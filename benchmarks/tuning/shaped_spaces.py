"""What is searched for the agents that learn from the shaped reward or cost, and the guesses tried first.

Each search is small, so it starts from the best settings for reward (1), and stays near them.
"""

from typing import Any

from optuna import Trial

from benchmarks.tuning.draws import HIDDEN_FRAMES, Settings, discount, logarithmic, power_of_two

_MILLION = 1_000_000


def shaped_ppo(trial: Trial, steps: int) -> Settings:
    """With less noise in the rewards, PPO may need less entropy, and can look further ahead."""
    copies, batches = ((64, 256), (512, 1024)) if steps >= _MILLION else ((16, 64), (128, 256))
    return {
        "num_envs": power_of_two(trial, "num_envs", *copies),
        "max_gamma": discount(trial, 50, 1000),
        "layers": [32, 32],
        "activation": trial.suggest_categorical("activation", ["relu", "tanh"]),
        "learning_rate": logarithmic(trial, "learning_rate", 2e-3, 1.5e-2),
        "hidden_frames": HIDDEN_FRAMES,
        "sb3": {
            "n_steps": power_of_two(trial, "n_steps", 32, 64),
            "batch_size": power_of_two(trial, "batch_size", *batches),
            "n_epochs": trial.suggest_int("n_epochs", 1, 2 if steps >= _MILLION else 4),
            "clip_range": logarithmic(trial, "clip_range", 0.06, 0.3),
            "gae_lambda": round(trial.suggest_float("gae_lambda", 0.5 if steps >= _MILLION else 0, 0.95), 2),
            "ent_coef": logarithmic(trial, "ent_coef", 3e-3, 0.2),
        },
    }


def shaped_dqn(trial: Trial, steps: int) -> Settings:
    """One update follows each step of all copies, so the least number of copies bounds a run's time."""
    copies = power_of_two(trial, "num_envs", *((64, 256) if steps >= _MILLION else (16, 32)))
    return {
        "num_envs": copies,
        "max_gamma": discount(trial, 50, 500),
        "layers": [32, 32],
        "activation": "relu",
        "learning_rate": logarithmic(trial, "learning_rate", 3e-4, 6e-3),
        "hidden_frames": HIDDEN_FRAMES,
        "sb3": {
            "train_freq": 1,
            "batch_size": power_of_two(trial, "batch_size", 128, 512),
            "buffer_size": steps,
            "target_update_interval": copies * power_of_two(trial, "updates_per_target", 2, 16),
            "n_steps": trial.suggest_int("n_steps", 1, 6, log=True),
            "exploration_fraction": 0.23,
            "exploration_final_eps": logarithmic(trial, "exploration_final_eps", 0.03, 0.3),
        },
    }


def lagrangian_ppo(trial: Trial, steps: int) -> Settings:
    """PPO's settings, and the multiplier's gains for a shortfall as a share of the spare capacity."""
    return {
        "num_envs": 256,
        "max_gamma": discount(trial, 150, 600),
        "layers": [32, 32],
        "activation": "tanh",
        "learning_rate": logarithmic(trial, "learning_rate", 2e-3, 8e-3),
        "multiplier_rate": logarithmic(trial, "multiplier_rate", 4e-6, 4e-5),
        "damping": logarithmic(trial, "damping", 0.3, 3),
        "sb3": {
            "n_steps": power_of_two(trial, "n_steps", 16, 32),
            "batch_size": 1024,
            "n_epochs": 2,
            "clip_range": 0.2,
            "gae_lambda": round(trial.suggest_float("gae_lambda", 0.5, 0.9), 2),
            "ent_coef": logarithmic(trial, "ent_coef", 4e-3, 0.08),
        },
    }


def _variations(first: dict[str, Any], *changes: dict[str, Any]) -> list[dict[str, Any]]:
    return [first, *(first | each for each in changes)]


# By agent and budget, the parameters of the first trials.
GUESSES = {
    ("shaped-ppo", 100_000): _variations(
        {"horizon": 52, "log2_num_envs": 5, "activation": "relu", "learning_rate": 0.013, "log2_n_steps": 5}
        | {"log2_batch_size": 8, "n_epochs": 1, "clip_range": 0.064, "gae_lambda": 0.07, "ent_coef": 0.17},
        {"horizon": 200, "n_epochs": 2, "clip_range": 0.15, "gae_lambda": 0.7, "ent_coef": 0.05},
        {"horizon": 200, "n_epochs": 3, "clip_range": 0.2, "gae_lambda": 0.8, "ent_coef": 0.02}
        | {"activation": "tanh", "learning_rate": 0.006},
    ),
    ("shaped-ppo", _MILLION): _variations(
        {"horizon": 320, "log2_num_envs": 8, "activation": "tanh", "learning_rate": 0.0029, "log2_n_steps": 5}
        | {"log2_batch_size": 9, "n_epochs": 2, "clip_range": 0.16, "gae_lambda": 0.74, "ent_coef": 0.066},
        {"gae_lambda": 0.8, "ent_coef": 0.02},
        {"gae_lambda": 0.9, "ent_coef": 0.005},
        {"gae_lambda": 0.88, "ent_coef": 0.02, "log2_num_envs": 7, "log2_n_steps": 6, "learning_rate": 0.005},
        {"gae_lambda": 0.8, "ent_coef": 0.02, "activation": "relu", "learning_rate": 0.005},
    ),
    ("shaped-dqn", 100_000): _variations(
        {"horizon": 54, "log2_num_envs": 4, "learning_rate": 0.001, "log2_batch_size": 7}
        | {"log2_updates_per_target": 3, "n_steps": 1, "exploration_final_eps": 0.074},
        {"horizon": 100, "log2_num_envs": 5, "learning_rate": 0.002, "log2_batch_size": 8, "n_steps": 3},
        {"horizon": 150, "learning_rate": 0.002, "log2_batch_size": 8, "n_steps": 2},
    ),
    ("shaped-dqn", _MILLION): _variations(
        {"horizon": 67, "log2_num_envs": 6, "learning_rate": 0.00038, "log2_batch_size": 8}
        | {"log2_updates_per_target": 4, "n_steps": 2, "exploration_final_eps": 0.14},
        {"horizon": 150, "log2_num_envs": 7, "learning_rate": 0.001, "log2_updates_per_target": 3}
        | {"log2_batch_size": 9, "n_steps": 3},
        {"horizon": 150, "log2_num_envs": 8, "learning_rate": 0.002, "log2_updates_per_target": 2}
        | {"log2_batch_size": 9, "n_steps": 3},
        {"horizon": 300, "log2_num_envs": 7, "learning_rate": 0.001, "log2_updates_per_target": 3}
        | {"log2_batch_size": 9, "n_steps": 6, "exploration_final_eps": 0.05},
    ),
    ("lagrangian-ppo", _MILLION): _variations(
        {"horizon": 450, "learning_rate": 0.004, "multiplier_rate": 1.4e-5, "damping": 1.1}
        | {"log2_n_steps": 4, "gae_lambda": 0.7, "ent_coef": 0.03},
        {"log2_n_steps": 5, "gae_lambda": 0.85, "ent_coef": 0.05, "learning_rate": 0.006},
        {"multiplier_rate": 7e-6, "damping": 0.5, "gae_lambda": 0.8, "ent_coef": 0.06},
    ),
}
