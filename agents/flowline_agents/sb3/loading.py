"""Loading a Stable-Baselines3 model, for any use or only to be scored."""

import io
import warnings
import zipfile
from typing import Any

from stable_baselines3.common.save_util import json_to_data

_KNOWN_CODE = ("stable_baselines3.", "sb3_contrib.", "flowline_agents.")


class _NoOptimiser:
    """Stands in for a model's optimiser. Torch imports its compiler for the first real one, which is slow."""

    def __init__(self, *args: Any, **kwargs: Any) -> None: ...

    def load_state_dict(self, *args: Any, **kwargs: Any) -> None:
        """Leave the saved state unread."""


def load(algorithm: Any, saved: bytes, env: Any = None, *, can_train: bool, **options: Any) -> Any:
    """The model in SB3's file `saved`. Unless it `can_train`, it may be without an optimiser."""
    replaced = {} if can_train else _without_optimiser(algorithm, saved)
    with warnings.catch_warnings():
        # SB3 takes the buffer that it chose itself for a custom one. The saved buffer does keep its n_steps.
        warnings.filterwarnings("ignore", r"`n_steps=\d+` is ignored .*`NStepReplayBuffer`")
        return algorithm.load(io.BytesIO(saved), env, device="cpu", custom_objects=replaced, **options)


def _without_optimiser(algorithm: type, saved: bytes) -> dict[str, Any]:
    """What to replace in a model as it loads. A user's own classes may need the optimiser, so keep theirs."""
    try:
        with zipfile.ZipFile(io.BytesIO(saved)) as archive:
            data = json_to_data(archive.read("data").decode())
    except (zipfile.BadZipFile, KeyError) as error:
        raise ValueError(error) from None
    if not all(each.__module__.startswith(_KNOWN_CODE) for each in (algorithm, data["policy_class"])):
        return {}
    return {"policy_kwargs": {**data["policy_kwargs"], "optimizer_class": _NoOptimiser}}
