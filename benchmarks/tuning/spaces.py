"""What is searched for each algorithm, and the first guess that each search starts from."""

from typing import Any

from optuna import Trial

from benchmarks.tuning import shaped_spaces
from benchmarks.tuning.draws import HIDDEN_FRAMES, Settings, discount, logarithmic, power_of_two

LONGEST_HORIZON = 2000  # in steps
_LONG_BUDGET = 10_000_000


def _scale(steps: int) -> int:
    """The larger budget has four times the copies, and batches four times as large."""
    return 4 if steps >= 1_000_000 else 1


def _common(trial: Trial, steps: int, least_copies: int = 16) -> Settings:
    max_gamma = discount(trial, 40, LONGEST_HORIZON)
    return {
        "num_envs": power_of_two(trial, "num_envs", least_copies * _scale(steps), 128 * _scale(steps)),
        "max_gamma": max_gamma,
        "layers": [power_of_two(trial, "width", 16, 64)] * 2,
        "activation": trial.suggest_categorical("activation", ["relu", "tanh"]),
        "learning_rate": logarithmic(trial, "learning_rate", 3e-4, 2e-2),
    }


def _actor_critic(trial: Trial) -> Settings:
    return {
        "gae_lambda": round(trial.suggest_float("gae_lambda", 0, 1), 2),
        "ent_coef": logarithmic(trial, "ent_coef", 1e-3, 0.2),
    }


def _ppo(trial: Trial, steps: int, least_rollout: int = 4) -> Settings:
    if steps >= _LONG_BUDGET:
        return _long_ppo(trial)
    common, n_steps = _common(trial, steps), power_of_two(trial, "n_steps", least_rollout, 64)
    batch_size = power_of_two(trial, "batch_size", 128 * _scale(steps), 512 * _scale(steps))
    arguments = {
        "n_steps": n_steps,
        "batch_size": min(batch_size, n_steps * common["num_envs"]),
        "n_epochs": trial.suggest_int("n_epochs", 1, 4),
        "clip_range": logarithmic(trial, "clip_range", 0.05, 0.4),
    }
    return common | {"hidden_frames": HIDDEN_FRAMES, "sb3": arguments | _actor_critic(trial)}


def _long_ppo(trial: Trial) -> Settings:
    """A run at this budget takes minutes, so the few trials stay near the first guess."""
    return {
        "num_envs": 1024,
        "max_gamma": discount(trial, 250, LONGEST_HORIZON),
        "layers": [64, 64],
        "activation": "tanh",
        "learning_rate": logarithmic(trial, "learning_rate", 1e-3, 6e-3),
        "hidden_frames": HIDDEN_FRAMES,
        "sb3": {
            "n_steps": power_of_two(trial, "n_steps", 16, 32),
            "batch_size": 2048,
            "n_epochs": 2,
            "clip_range": logarithmic(trial, "clip_range", 0.1, 0.25),
            "gae_lambda": round(trial.suggest_float("gae_lambda", 0.3, 0.8), 2),
            "ent_coef": logarithmic(trial, "ent_coef", 0.01, 0.07),
        },
    }


def _recurrent_ppo(trial: Trial, steps: int) -> Settings:
    """PPO's, with an LSTM in place of the first layer and of the frames. It learns only within a rollout."""
    settings = _ppo(trial, steps, least_rollout=16)
    units = settings["layers"][0]
    return settings | {"hidden_frames": 1, "lstm_units": units, "layers": [units]}


def _a2c(trial: Trial, steps: int) -> Settings:
    arguments = {
        "n_steps": power_of_two(trial, "n_steps", 2, 16),
        "normalize_advantage": trial.suggest_categorical("normalize_advantage", [False, True]),
        "use_rms_prop": trial.suggest_categorical("use_rms_prop", [True, False]),
    }
    return _common(trial, steps) | {"hidden_frames": HIDDEN_FRAMES, "sb3": arguments | _actor_critic(trial)}


def _dqn(trial: Trial, steps: int) -> Settings:
    """One update follows each step of all copies, so half the copies take twice the time."""
    common = _common(trial, steps, least_copies=8 if _scale(steps) == 1 else 16)
    arguments = {
        "train_freq": 1,
        "batch_size": power_of_two(trial, "batch_size", 32, 1024),
        "buffer_size": int(steps * logarithmic(trial, "buffer_share", 0.03, 1)),
        "target_update_interval": common["num_envs"] * power_of_two(trial, "updates_per_target", 1, 64),
        "n_steps": trial.suggest_int("n_steps", 1, 8, log=True),
        "exploration_fraction": logarithmic(trial, "exploration_fraction", 0.03, 0.5),
        "exploration_final_eps": logarithmic(trial, "exploration_final_eps", 0.02, 0.6),
    }
    return common | {"hidden_frames": HIDDEN_FRAMES, "sb3": arguments}


SPACES = {
    "shaped-ppo": shaped_spaces.shaped_ppo,
    "shaped-dqn": shaped_spaces.shaped_dqn,
    "lagrangian-ppo": shaped_spaces.lagrangian_ppo,
    "ppo": _ppo,
    "dqn": _dqn,
    "a2c": _a2c,
    "recurrent-ppo": _recurrent_ppo,
}


def first_guesses(algorithm: str, steps: int) -> list[dict[str, Any]]:
    """The parameters of a search's first trials."""
    return shaped_spaces.GUESSES.get((algorithm, steps)) or [_first_guess(algorithm, steps)]


def _first_guess(algorithm: str, steps: int) -> dict[str, Any]:
    if steps >= _LONG_BUDGET:
        update = {"learning_rate": 0.004, "log2_n_steps": 4, "clip_range": 0.2}
        return {"horizon": 500, "gae_lambda": 0.5, "ent_coef": 0.03} | update
    larger = _scale(steps).bit_length() - 1
    common = {"horizon": 500, "log2_num_envs": 5 + larger, "log2_width": 5, "activation": "relu"}
    actor_critic = {"learning_rate": 0.003, "gae_lambda": 0.5, "ent_coef": 0.01}
    if algorithm == "a2c":
        own = {"log2_n_steps": 2, "normalize_advantage": False, "use_rms_prop": True}
        return common | actor_critic | own
    if algorithm == "dqn":
        replay = {"log2_batch_size": 9, "buffer_share": 1, "log2_updates_per_target": 3, "n_steps": 1}
        exploration = {"exploration_fraction": 0.1, "exploration_final_eps": 0.2}
        return common | {"learning_rate": 0.002} | replay | exploration
    update = {"log2_n_steps": 4, "log2_batch_size": 7 + larger, "n_epochs": 2, "clip_range": 0.2}
    return common | actor_critic | update


def guess_for_long_lines(algorithm: str, steps: int) -> dict[str, Any]:
    """The parameters of the first trial after the screening: settings that look further ahead."""
    network = {"log2_width": 5, "activation": "relu"}
    replay = {"buffer_share": 0.9, "n_steps": 2, "exploration_fraction": 0.25, "exploration_final_eps": 0.15}
    guesses: dict[tuple[str, int], dict[str, Any]] = {
        ("ppo", 100_000): network
        | {"horizon": 150, "log2_num_envs": 5, "learning_rate": 0.01, "gae_lambda": 0.2, "ent_coef": 0.1}
        | {"log2_n_steps": 5, "log2_batch_size": 8, "n_epochs": 1, "clip_range": 0.07},
        ("ppo", 1_000_000): network
        | {"horizon": 330, "log2_num_envs": 8, "learning_rate": 0.004, "gae_lambda": 0.5, "ent_coef": 0.03}
        | {"log2_n_steps": 4, "log2_batch_size": 10, "n_epochs": 3, "clip_range": 0.2, "activation": "tanh"},
        ("dqn", 100_000): network
        | replay
        | {"horizon": 160, "log2_num_envs": 3, "learning_rate": 0.0007}
        | {"log2_batch_size": 6, "log2_updates_per_target": 3},
        ("dqn", 1_000_000): network
        | replay
        | {"horizon": 250, "log2_num_envs": 6, "learning_rate": 0.0005}
        | {"log2_batch_size": 8, "log2_updates_per_target": 3},
    }
    return guesses[algorithm, steps]
