"""A Stable-Baselines3 model in a run folder, with the env that it is scored in."""

import io
import json
import pickle
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import cloudpickle

from flowline_agents.runs.identity import is_users
from flowline_baselines.scoring.inspection import local_stand_ins
from flowline_baselines.scoring.subject import held_env, subject_of
from flowline_gym.envs.stacks import layers_of, pickled
from flowline_gym.errors import warn

MODEL, SETUP, NORMALISATION = "model.zip", "setup.pkl", "vec_normalize.pkl"
TRAINING_ENV = "training_env.pkl"  # where the model learned in another env than it is scored in


def is_sb3_model(policy: Any) -> bool:
    """Whether a policy is an SB3 algorithm, without importing SB3."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(policy, base.BaseAlgorithm)


def zipped(model: Any) -> bytes:
    """A model in SB3's own format."""
    file = io.BytesIO()
    model.save(file)
    return file.getvalue()


def model_files(model: Any, env: Any) -> tuple[dict[str, bytes], str | None]:
    """The files that bring a model back; and, if some could not be made, why. The run is kept either way."""
    files = {}
    try:
        with _users_code_by_value():
            files[MODEL] = zipped(model)
            files[SETUP] = pickled((type(model), None, False))
            for layer in layers_of(env):
                if isinstance(layer, sys.modules["stable_baselines3.common.vec_env"].VecNormalize):
                    files[NORMALISATION] = pickle.dumps(layer)  # as VecNormalize.save writes it
            files[SETUP] = pickled((type(model), env, env is held_env(model)), local_stand_ins(env))
            if (trained := subject_of(model, env).training.env) not in (None, env):
                files |= _training_file(trained)
    except Exception as error:
        note = f"its {'env' if SETUP in files else 'model'} could not be saved: {error}"
        warn(f"train: {note}")
        return files if SETUP in files else {}, note
    return files, None


def _training_file(env: Any) -> dict[str, bytes]:
    """Only the check of a critic needs this env, and it says so if it has none."""
    try:
        return {TRAINING_ENV: pickled(env, local_stand_ins(env))}
    except Exception as error:
        warn(
            f"train: its env of training could not be saved, so its rewards' scale will not be known: {error}"
        )
        return {}


def restored(folder: Path, can_train: bool) -> tuple[Any, Any]:
    """The model, which holds its env of training again if that was saved; and the env to score it in."""
    from flowline_agents.sb3.loading import load  # this imports torch

    model, apart = (folder / MODEL).read_bytes(), folder / TRAINING_ENV
    algorithm, env, has_own_env = pickle.loads((folder / SETUP).read_bytes())
    trained = env if has_own_env else pickle.loads(apart.read_bytes()) if apart.exists() else None
    return load(algorithm, model, trained, can_train=can_train, force_reset=False), env


@contextmanager
def _users_code_by_value() -> Iterator[None]:
    """Inside, pickles hold the user's own classes, and so open where the user's files are not."""
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            named = name != "__main__" and getattr(module, "__dict__", {}).get("__name__") == name
            if named and is_users(name) and name not in cloudpickle.list_registry_pickle_by_value():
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
