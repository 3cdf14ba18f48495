"""Noticing a policy that uses the env itself, and not only its observations.

An env that is read stands still. A policy that looks at its state, its masks or its last raw observations
would find them frozen, and get a wrong score. So such a policy is stopped, and its env is run after all.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any


class EnvMustRun(BaseException):
    """An env's tables are not enough to score this policy. A policy's `except Exception` lets it pass."""


class _Call(threading.local):
    in_policy = used_env = False


_CALL = _Call()


@contextmanager
def watching(layers: list[Any]) -> Iterator[None]:
    """Inside, any use of these layers within `policy_call` raises `EnvMustRun`."""
    with ExitStack() as undo:
        for layer in layers:
            kind: Any = type(layer)
            undo.callback(setattr, layer, "__class__", kind)
            layer.__class__ = _watched(kind)
        yield


@contextmanager
def policy_call() -> Iterator[None]:
    """The block is a call of the user's policy."""
    _CALL.in_policy, _CALL.used_env = True, False
    try:
        yield
    finally:
        _CALL.in_policy = False
        if _CALL.used_env:  # also if the policy caught it
            raise EnvMustRun


@cache
def _watched(kind: Any) -> type:
    """A subclass that behaves the same, but for a policy that reads any of its attributes."""

    def get_attribute(layer: Any, name: str) -> Any:
        if _CALL.in_policy:
            _CALL.used_env = True
            raise EnvMustRun
        return kind.__getattribute__(layer, name)

    members = {"__getattribute__": get_attribute, "__module__": kind.__module__, "__slots__": ()}
    return type(kind)(kind.__name__, (kind,), members)
