"""What is searched for each algorithm, and the first guess that each search starts from."""

from typing import Any

from optuna import Trial

Settings = dict[str, Any]

HIDDEN_FRAMES = 8  # not searched: no tuning line of these agents hides anything


def _power_of_two(trial: Trial, name: str, least: int, most: int) -> int:
    """Searched by its exponent, so that the sampler knows which sizes are neighbours."""
    return 2 ** trial.suggest_int(f"log2_{name}", least.bit_length() - 1, most.bit_length() - 1)


def _logarithmic(trial: Trial, name: str, least: float, most: float) -> float:
    """Rounded before it is tried, so that the settings that users copy are short."""
    return float(f"{trial.suggest_float(name, least, most, log=True):.2g}")


def _scale(steps: int) -> int:
    """The larger budget has four times the copies, and batches four times as large."""
    return 4 if steps >= 1_000_000 else 1


def _common(trial: Trial, steps: int) -> Settings:
    horizon = _logarithmic(trial, "horizon", 40, 1000)
    return {
        "num_envs": _power_of_two(trial, "num_envs", 16 * _scale(steps), 128 * _scale(steps)),
        "max_gamma": round(1 - 1 / horizon, 4),
        "layers": [_power_of_two(trial, "width", 16, 64)] * 2,
        "activation": trial.suggest_categorical("activation", ["relu", "tanh"]),
        "learning_rate": _logarithmic(trial, "learning_rate", 3e-4, 2e-2),
    }


def _actor_critic(trial: Trial) -> Settings:
    return {
        "gae_lambda": round(trial.suggest_float("gae_lambda", 0, 1), 2),
        "ent_coef": _logarithmic(trial, "ent_coef", 1e-3, 0.2),
    }


def _ppo(trial: Trial, steps: int, least_rollout: int = 4) -> Settings:
    common, n_steps = _common(trial, steps), _power_of_two(trial, "n_steps", least_rollout, 64)
    batch_size = _power_of_two(trial, "batch_size", 128 * _scale(steps), 512 * _scale(steps))
    arguments = {
        "n_steps": n_steps,
        "batch_size": min(batch_size, n_steps * common["num_envs"]),
        "n_epochs": trial.suggest_int("n_epochs", 1, 4),
        "clip_range": _logarithmic(trial, "clip_range", 0.05, 0.4),
    }
    return common | {"hidden_frames": HIDDEN_FRAMES, "sb3": arguments | _actor_critic(trial)}


def _recurrent_ppo(trial: Trial, steps: int) -> Settings:
    """PPO's, with an LSTM in place of the first layer and of the frames. It learns only within a rollout."""
    settings = _ppo(trial, steps, least_rollout=16)
    units = settings["layers"][0]
    return settings | {"hidden_frames": 1, "lstm_units": units, "layers": [units]}


def _a2c(trial: Trial, steps: int) -> Settings:
    arguments = {
        "n_steps": _power_of_two(trial, "n_steps", 2, 16),
        "normalize_advantage": trial.suggest_categorical("normalize_advantage", [False, True]),
        "use_rms_prop": trial.suggest_categorical("use_rms_prop", [True, False]),
    }
    return _common(trial, steps) | {"hidden_frames": HIDDEN_FRAMES, "sb3": arguments | _actor_critic(trial)}


def _dqn(trial: Trial, steps: int) -> Settings:
    common = _common(trial, steps)
    arguments = {
        "train_freq": 1,
        "batch_size": _power_of_two(trial, "batch_size", 128, 1024),
        "buffer_size": int(steps * _logarithmic(trial, "buffer_share", 0.03, 1)),
        "target_update_interval": common["num_envs"] * _power_of_two(trial, "updates_per_target", 1, 64),
        "n_steps": trial.suggest_int("n_steps", 1, 8, log=True),
        "exploration_fraction": _logarithmic(trial, "exploration_fraction", 0.03, 0.5),
        "exploration_final_eps": _logarithmic(trial, "exploration_final_eps", 0.02, 0.6),
    }
    return common | {"hidden_frames": HIDDEN_FRAMES, "sb3": arguments}


SPACES = {"ppo": _ppo, "dqn": _dqn, "a2c": _a2c, "recurrent-ppo": _recurrent_ppo}


def first_guess(algorithm: str, steps: int) -> dict[str, Any]:
    """The parameters of a search's first trial."""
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
