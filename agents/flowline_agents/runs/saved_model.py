"""A Stable-Baselines3 model in a run folder, with the env that it is scored in."""

import importlib
import io
import json
import pickle
import sys
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle

from flowline_agents.learners.registry import MODEL_CLASSES
from flowline_agents.learners.simulator.settings import SimulatorSettings
from flowline_baselines.scoring.env.remote import local_copies
from flowline_baselines.scoring.policy.training import held_env, policy_in_env
from flowline_gym import InputError
from flowline_gym.envs.introspection import is_users_module
from flowline_gym.envs.stacks import layers_of, pickled
from flowline_gym.errors import require_extra, warn
from flowline_gym.lines.base_line import BaseLine

MODEL, SETUP, NORMALISATION = "model.zip", "setup.pkl", "vec_normalize.pkl"
TRAINING_ENV = "training_env.pkl"  # where the model learned in another env than it is scored in
_ENV_FIELDS = ("observation", "information", "hidden_frames", "idle_penalty", "reward_centre", "reward_scale")


def is_sb3_model(policy: Any) -> bool:
    """Whether a policy is an SB3 algorithm, without importing SB3."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(policy, base.BaseAlgorithm)


def is_saved_alone(settings: Mapping[str, Any]) -> bool:
    """Whether a run's settings give its model's class and env. Any other model is saved with both."""
    return settings.get("learner") in MODEL_CLASSES


def env_settings(settings: Mapping[str, Any]) -> SimulatorSettings:
    """For a model that is saved alone: the settings that decide what its env shows and pays."""
    return SimulatorSettings.model_construct(**{key: settings[key] for key in _ENV_FIELDS if key in settings})


def model_files(model: Any, env: Any, settings: Mapping[str, Any]) -> tuple[dict[str, bytes], str | None]:
    """The files that bring a model back; and, if some could not be made, why. The run is kept either way."""
    files = {}
    try:
        with _users_code_by_value():
            model.save(zipped := io.BytesIO())
            files[MODEL] = zipped.getvalue()
            if is_saved_alone(settings):
                return files, None
            files[SETUP] = pickled((type(model), None, False))
            for layer in layers_of(env):
                if isinstance(layer, sys.modules["stable_baselines3.common.vec_env"].VecNormalize):
                    files[NORMALISATION] = pickle.dumps(layer)  # as VecNormalize.save writes it
            files[SETUP] = pickled((type(model), env, env is held_env(model)), local_copies(env))
            if (trained := policy_in_env(model, env).training.env) not in (None, env):
                files |= _training_file(trained)
    except Exception as error:
        note = f"its {'env' if SETUP in files else 'model'} could not be saved: {error}"
        warn(f"train: {note}")
        return files if SETUP in files else {}, note
    return files, None


def _training_file(env: Any) -> dict[str, bytes]:
    """Only the check of a critic needs this env, and it says so if it has none."""
    try:
        return {TRAINING_ENV: pickled(env, local_copies(env))}
    except Exception as error:
        warn(
            f"train: its env of training could not be saved, so its rewards' scale will not be known: {error}"
        )
        return {}


def load_model(
    folder: Path, settings: Mapping[str, Any], line: BaseLine, versions: Mapping[str, str], *, can_train: bool
) -> tuple[Any, Any]:
    """Unpickle a run's model, and the env to score it in. A model that need not train loads sooner.

    The model holds its env of training again, if that was saved. `versions` are those that saved it.
    """
    require_extra("agents", "stable_baselines3")
    from flowline_agents.sb3.loading import load  # these import torch
    from flowline_agents.sb3.tools import scoring_env

    trained = None
    if is_saved_alone(settings):
        module, name = MODEL_CLASSES[settings["learner"]][settings["algorithm"]]
        algorithm, env = (
            getattr(importlib.import_module(module), name),
            scoring_env(env_settings(settings), line),
        )
    else:
        with _blaming(folder / SETUP, versions) as path:
            algorithm, env, learned_in_it = pickle.loads(path.read_bytes())
        with _blaming(folder / TRAINING_ENV, versions) as path:
            trained = env if learned_in_it else pickle.loads(path.read_bytes()) if path.exists() else None
    with _blaming(folder / MODEL, versions) as path:
        return load(algorithm, path.read_bytes(), trained, can_train=can_train, force_reset=False), env


@contextmanager
def _blaming(path: Path, versions: Mapping[str, str]) -> Iterator[Path]:
    """Name this file, and the packages that have changed, in any failure to load it."""
    try:
        yield path
    except Exception as error:
        installed = dict.fromkeys(versions, "none")
        for name in versions:
            with suppress(metadata.PackageNotFoundError):
                installed[name] = metadata.version(name)
        changes = [
            f"{name} {then} (here {installed[name]})"
            for name, then in versions.items()
            if installed[name] != then
        ]
        saved_with = ", ".join(changes) or "the installed versions of the packages that run.json lists"
        raise InputError(
            f"{path}: is missing or damaged, or needs other package versions ({type(error).__name__}: "
            f"{error}). "
            f"It was saved with {saved_with}. The run can still be scored from its table, without the model"
        ) from None


@contextmanager
def _users_code_by_value() -> Iterator[None]:
    """Inside, pickles hold the user's own classes, and so open where the user's files are not."""
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            named = name != "__main__" and getattr(module, "__dict__", {}).get("__name__") == name
            if named and is_users_module(name) and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def saved_gamma(folder: Path) -> float | None:
    """The discount in a run's SB3 model, read as JSON without unpickling. None if there is none to read."""
    try:
        with zipfile.ZipFile(folder / MODEL) as archive:
            gamma = json.loads(archive.read("data"))["gamma"]
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return None
    return gamma if isinstance(gamma, int | float) else None
