"""A child process that does runs one at a time.

Every run happens in one, here or on a cluster. Its random generators and thread count are then its own, so
a seed gives the same policy everywhere, and a crash loses only that run. Unlike multiprocessing, it does not
import the caller's main script, so it works in notebooks and needs no `__main__` guard.
"""

import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle

from flowline_agents.runs.job import Job, execute

Outcome = dict[str, bytes] | str  # a run's files, or why it failed

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Worker:
    """The parent's handle on a child, which starts when first needed and again after a crash."""

    def __init__(self) -> None:
        self._process: Any = None
        self._closed = False

    def run(self, job: bytes, on_progress: Callable[[float], object] = lambda share: None) -> Outcome:
        """Do one job from `pack`."""
        if self._process is None or self._process.poll() is not None:
            environment = {**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
            command = [sys.executable, "-P", "-c", "from flowline_agents.runs.worker import serve; serve()"]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
            )
        try:
            if self._closed:  # by another thread, while the child was starting
                self._stop()
                raise EOFError
            pickle.dump(job, self._process.stdin)
            self._process.stdin.flush()
            while isinstance(message := pickle.load(self._process.stdout), float):
                on_progress(message)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(timeout=10)  # it may be on its way out, with a status of its own
            self._stop()
            return f"the training process died, with exit status {self._process.returncode}"
        return message

    def close(self) -> None:
        """End the child, even in mid-run."""
        self._closed = True
        if self._process is not None:
            self._stop()

    def _stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()


def pack(job: Job) -> bytes:
    """A job as bytes, with any training function that was defined in a script or a notebook."""
    return cloudpickle.dumps(job)


def serve() -> None:
    """The child's loop. It ends when the parent goes: at once if idle, or else at the next checkpoint."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a training function prints must not enter the channel

    def send(message: Outcome | float) -> None:
        try:
            sys.stdout.flush()
            pickle.dump(message, channel)
            channel.flush()
        except OSError:
            os._exit(1)

    with suppress(EOFError):
        while job := pickle.load(sys.stdin.buffer):
            try:
                send(execute(pickle.loads(job), send))
            except Exception:
                send(traceback.format_exc())
