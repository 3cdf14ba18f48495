"""Pickling a user's training function, so that it runs in another process as it would in this one."""

import importlib
import importlib.util
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from flowline_agents.execution.users_code import reach_of, source_digest
from flowline_agents.runs.trial import Trial
from flowline_gym import InputError

_LOADING = "FLOWLINE_LOADING_AGENT"  # set in the environment while a user's module is being run


@dataclass(frozen=True)
class PickledTrain:
    """A training function that is loaded only once its run has begun, so that all it does is recorded."""

    load: Callable[[], Callable[[Trial], Any]]
    source: str  # its `source_digest`
    module: str | None  # the name of the one that defines it

    def __call__(self, trial: Trial) -> Any:
        return self.load()(trial)


def pickled_train(train: Callable[[Trial], Any]) -> PickledTrain:
    """A training function of this process, pickled with the values that it has captured so far."""
    if isinstance(train, PickledTrain):
        return train
    reach = reach_of(train)
    # An importable module goes by name, so whatever has been changed in it since its import must go along.
    imported = [each for each in reach.data if _module_name(each[0]) != "__main__" and _pickled(each)]
    in_main = [each for each in reach.definitions if _is_top_of_main(each)]
    try:
        packed = cloudpickle.dumps((train, imported, in_main))
    except Exception as error:
        raise InputError(
            f"train: it cannot be sent to a training process ({error}); make such things inside the function"
        ) from None
    return PickledTrain(partial(_unpacked, packed), source_digest(train), getattr(train, "__module__", None))


def _module_name(owner: Any) -> str:
    return owner.__name__ if isinstance(owner, ModuleType) else owner.__module__


def _pickled(value: Any) -> bytes | None:
    """A value as bytes; None if it cannot be pickled. The worker then uses the value from its own import."""
    try:
        return cloudpickle.dumps(value)
    except Exception:
        return None


def _is_top_of_main(definition: Any) -> bool:
    return definition.__module__ == "__main__" and definition.__qualname__.isidentifier()


def _unpacked(packed: bytes) -> Callable[[Trial], Any]:
    with _loading():
        train, imported, in_main = pickle.loads(packed)
    for owner, name, value in imported:
        if _pickled(vars(owner).get(name)) != _pickled(value):
            with suppress(AttributeError, TypeError):  # an enum's members cannot have been changed
                setattr(owner, name, value)
    for definition in in_main:  # so that pickle, and with it torch.save, finds them
        setattr(sys.modules["__main__"], definition.__qualname__, definition)
    return train


@contextmanager
def _loading() -> Iterator[None]:
    os.environ[_LOADING] = "1"
    try:
        yield
    finally:
        os.environ.pop(_LOADING, None)


def refuse_while_loading() -> None:
    """Refuse to start runs while an agent's file is loading. Each run loads it, so they would never end."""
    if _LOADING in os.environ:
        raise InputError(
            'algo: its file calls compare or train as it loads; put that under `if __name__ == "__main__":`'
        )


@dataclass(frozen=True)
class Source:
    """Where an agent is defined: an importable module, or a file with the text that it had at the start."""

    name: str
    text: bytes | None = None

    @classmethod
    def of(cls, name: str) -> "Source":
        """The source that the part before the colon of "file.py:agent" or "module:agent" names."""
        if not name.endswith(".py"):
            return cls(name)
        if not Path(name).is_file():
            raise InputError(f"algo: {name} is not a file; check the path")
        return cls(str(Path(name).resolve()), Path(name).read_bytes())

    def load(self) -> ModuleType:
        """Run the file or import the module, with no command-line arguments.

        Call it in a process of its own.
        """
        sys.argv = [self.name]
        with _loading():
            if self.text is not None:
                return self._load_file(self.text)
            try:
                return importlib.import_module(self.name)
            except (ModuleNotFoundError, ValueError, TypeError) as error:
                raise InputError(f"algo: cannot import {self.name!r} ({error}); give file.py:name") from None

    def _load_file(self, text: bytes) -> ModuleType:
        path = Path(self.name)
        name = path.stem.replace(".", "_")
        other = None if name in sys.modules else importlib.util.find_spec(name)
        if name in sys.modules or (other and other.origin != self.name):
            name += "_agent"
        # Spawned children import it by name: from its own folder, or on a cluster from this copy.
        (Path(_temporary_folder().name) / f"{name}.py").write_bytes(text)
        sys.path[:0] = [str(path.parent), _temporary_folder().name]
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        exec(compile(text, path, "exec"), vars(module))
        return module


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """A folder that is removed when this process ends."""
    return tempfile.TemporaryDirectory(prefix="flowline-")
