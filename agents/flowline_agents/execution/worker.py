"""A child process that does one task, such as a run, and exits as a script would.

Every run happens in one, here or on a cluster. Its modules, loggers, random generators and thread count are
then its own, so a seed gives the same policy everywhere, and a crash loses only that run. Unlike
multiprocessing, it does not import the caller's main script, so it works in notebooks.
"""

import atexit
import gc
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

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_SECONDS_TO_EXIT = 120  # for exit handlers, such as a tracker's last upload
# By default Python looks for cycles after every 700 new objects, which takes seconds while torch loads.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class Worker:
    """The parent process's handle on one child process."""

    def __init__(self) -> None:
        self._process: Any = None
        self._closed = False

    def run(self, task: bytes, on_progress: Callable[[float], object] = lambda share: None) -> Any:
        """Run a task from `pack` in a new child. Returns its result; or, as text, why it failed."""
        environment = {**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        command = [sys.executable, "-P", "-c", "from flowline_agents.execution.worker import serve; serve()"]
        process = self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
        assert process.stdin
        assert process.stdout
        try:
            message = None
            with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
                if self._closed:  # by another thread, while the child was starting
                    process.kill()
                with process.stdin:
                    process.stdin.write(task)
                while isinstance(heard := pickle.load(process.stdout), float):
                    on_progress(heard)
                message = heard
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=_SECONDS_TO_EXIT)
        finally:
            self.close()
            process.stdout.close()
        return (
            f"the training process died, with exit status {process.returncode}"
            if message is None
            else message
        )

    def close(self) -> None:
        """Kill the child, even in mid-run."""
        self._closed = True
        if self._process is not None:
            self._process.kill()
            self._process.wait()


def pack(task: Callable[[Callable[[float], object]], Any]) -> bytes:
    """Pickle a task for a child. The child calls it with a function to which it reports its share done."""
    return cloudpickle.dumps(task)


def serve() -> None:
    """The child's main function: read a task, run it, and send back its progress and its result."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # registered first, so it runs last, and spares the collection at exit
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a training function prints must not enter the channel

    def send(message: Any) -> None:
        try:
            sys.stdout.flush()
            pickle.dump(message, channel)
            channel.flush()
        except OSError:
            os._exit(1)

    with channel:
        try:
            send(pickle.loads(sys.stdin.buffer.read())(send))
        except Exception:
            send(traceback.format_exc())
