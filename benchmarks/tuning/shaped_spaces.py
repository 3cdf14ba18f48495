"""What is searched for the agents that learn from the shaped reward or cost, and the guesses tried first.

Each search is small, so it stays near its first guess. At 100,000 steps, that is the best setting for
reward (1). At a million, it is the best of a few dozen tried on seeds from 100 up.
"""

from typing import Any

from optuna import Trial

from benchmarks.tuning.draws import HIDDEN_FRAMES, Settings, discount, logarithmic, power_of_two

_MILLION = 1_000_000


def shaped_ppo(trial: Trial, steps: int) -> Settings:
    """With less noise in the rewards, PPO may need less entropy, and can look further ahead."""
    if steps >= _MILLION:
        return _shaped_ppo_at_a_million(trial)
    return {
        "num_envs": power_of_two(trial, "num_envs", 16, 64),
        "max_gamma": discount(trial, 50, 1000),
        "layers": [32, 32],
        "activation": trial.suggest_categorical("activation", ["relu", "tanh"]),
        "learning_rate": logarithmic(trial, "learning_rate", 2e-3, 1.5e-2),
        "hidden_frames": HIDDEN_FRAMES,
        "sb3": {
            "n_steps": power_of_two(trial, "n_steps", 32, 64),
            "batch_size": power_of_two(trial, "batch_size", 128, 256),
            "n_epochs": trial.suggest_int("n_epochs", 1, 4),
            "clip_range": logarithmic(trial, "clip_range", 0.06, 0.3),
            "gae_lambda": round(trial.suggest_float("gae_lambda", 0, 0.95), 2),
            "ent_coef": logarithmic(trial, "ent_coef", 3e-3, 0.2),
        },
    }


def _shaped_ppo_at_a_million(trial: Trial) -> Settings:
    """`gae_lambda` is a compromise: two-station lines did best below 0.7, and hidden failure types above."""
    return {
        "num_envs": 64,
        "max_gamma": discount(trial, 400, 900),
        "layers": [32, 32],
        "activation": "relu",
        "learning_rate": logarithmic(trial, "learning_rate", 4e-3, 8e-3),
        "hidden_frames": 4,
        "sb3": {
            "n_steps": 64,
            "batch_size": 512,
            "n_epochs": 2,
            "clip_range": logarithmic(trial, "clip_range", 0.04, 0.08),
            "gae_lambda": round(trial.suggest_float("gae_lambda", 0.65, 0.75), 2),
            "ent_coef": logarithmic(trial, "ent_coef", 7e-3, 0.014),
        },
    }


def shaped_dqn(trial: Trial, steps: int) -> Settings:
    """One update follows each step of all copies, so the least number of copies bounds a run's time."""
    if steps >= _MILLION:
        return _shaped_dqn_at_a_million(trial, steps)
    copies = power_of_two(trial, "num_envs", 16, 32)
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


def _shaped_dqn_at_a_million(trial: Trial, steps: int) -> Settings:
    copies = 128
    return {
        "num_envs": copies,
        "max_gamma": discount(trial, 100, 400),
        "layers": [32, 32],
        "activation": "tanh",
        "learning_rate": logarithmic(trial, "learning_rate", 1e-3, 6e-3),
        "hidden_frames": HIDDEN_FRAMES,
        "sb3": {
            "train_freq": 1,
            "batch_size": 512,
            "buffer_size": steps,
            "target_update_interval": copies * power_of_two(trial, "updates_per_target", 1, 4),
            "n_steps": trial.suggest_int("n_steps", 1, 2),
            "exploration_fraction": 0.23,
            "exploration_final_eps": logarithmic(trial, "exploration_final_eps", 0.05, 0.3),
        },
    }


def lagrangian_ppo(trial: Trial, steps: int) -> Settings:
    """PPO's settings, and the multiplier's gains.

    The copies are few. With many, each takes so few steps that its stock of work lags far behind the policy,
    and the multiplier swings widely.
    """
    return {
        "num_envs": 64,
        "max_gamma": discount(trial, 250, 600),
        "layers": [32, 32],
        "activation": "relu",
        "learning_rate": logarithmic(trial, "learning_rate", 3e-3, 7e-3),
        "multiplier_rate": logarithmic(trial, "multiplier_rate", 1.5e-5, 6e-5),
        "damping": logarithmic(trial, "damping", 2, 7),
        "window": 5000 * power_of_two(trial, "window", 2, 8),
        "sb3": {
            "n_steps": 32,
            "batch_size": 512,
            "n_epochs": 2,
            "clip_range": 0.2,
            "gae_lambda": round(trial.suggest_float("gae_lambda", 0.55, 0.8), 2),
            "ent_coef": logarithmic(trial, "ent_coef", 0.01, 0.04),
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
        {"horizon": 590, "learning_rate": 0.0057, "clip_range": 0.06, "gae_lambda": 0.67, "ent_coef": 0.009},
        {"gae_lambda": 0.72, "ent_coef": 0.012},
        {"gae_lambda": 0.7, "clip_range": 0.05},
    ),
    ("shaped-dqn", 100_000): _variations(
        {"horizon": 54, "log2_num_envs": 4, "learning_rate": 0.001, "log2_batch_size": 7}
        | {"log2_updates_per_target": 3, "n_steps": 1, "exploration_final_eps": 0.074},
        {"horizon": 100, "log2_num_envs": 5, "learning_rate": 0.002, "log2_batch_size": 8, "n_steps": 3},
        {"horizon": 150, "learning_rate": 0.002, "log2_batch_size": 8, "n_steps": 2},
    ),
    ("shaped-dqn", _MILLION): _variations(
        {"horizon": 140, "learning_rate": 0.003, "log2_updates_per_target": 1, "n_steps": 1}
        | {"exploration_final_eps": 0.17},
        {"horizon": 300, "log2_updates_per_target": 0},
        {"horizon": 250, "learning_rate": 0.0015, "n_steps": 2, "exploration_final_eps": 0.1},
    ),
    ("lagrangian-ppo", _MILLION): _variations(
        {"horizon": 280, "learning_rate": 0.0043, "multiplier_rate": 3.5e-5, "damping": 5}
        | {"log2_window": 2, "gae_lambda": 0.63, "ent_coef": 0.017},
        {"multiplier_rate": 2.5e-5, "damping": 4},
        {"multiplier_rate": 1.8e-5, "damping": 2.5, "horizon": 400},
        {"multiplier_rate": 2e-5, "damping": 4, "log2_window": 3},
    ),
}
