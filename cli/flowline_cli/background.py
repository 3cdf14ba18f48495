"""Work that goes on in a copy of this process, on another core."""

import multiprocessing
import signal
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")


def started(work: Callable[[], T]) -> Callable[[], T]:
    """Start `work`, and return a function that waits for its result or raises its error.

    A forked process shares the solved line without copying it; threads would wait for SciPy's lock on the
    interpreter. Forking is safe only on Linux, so elsewhere the work is done when its result is asked for.
    """
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return work
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=_send_outcome, args=(work, writer), daemon=True)
    child.start()
    writer.close()

    def result() -> T:
        with reader:
            try:
                value, error = reader.recv()
            except EOFError:
                raise ChildProcessError("a helper process was stopped, perhaps for lack of memory") from None
            finally:
                child.terminate()
        if error:
            raise error
        return value

    return result


def _send_outcome(work: Callable[[], Any], writer: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
    try:
        writer.send((work(), None))
    except Exception as error:
        writer.send((None, error))
