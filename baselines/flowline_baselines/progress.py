"""How long solves and searches say that they are still at work."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], object]] = ContextVar("listener", default=lambda message: None)


@contextmanager
def show_progress(listener: Callable[[str], object] = print) -> Iterator[None]:
    """A context manager, inside which long solves and searches say that they are still at work.

    Args:
        listener: is called with a line of text at each pass of a solver or a search.

    Yields:
        Nothing.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def quietly() -> AbstractContextManager[None]:
    """Inside, nothing is told. It is for the many small solves of a search that tells its own progress."""
    return show_progress(lambda message: None)


class Opening(str):
    """The first message of a step. It says nothing of how long that step will take."""

    begins = True


def tell_progress(message: str, *, first: bool = False) -> None:
    """Pass a message to the listener, if there is one."""
    _listener.get()(Opening(message) if first else message)
