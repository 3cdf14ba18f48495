"""Doing many runs at once, on local processes or on a Dask cluster. Outcomes come back as they end."""

import os
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from functools import partial

from flowline_agents.execution.job import Job, completed, execute, simple_rules_regret, with_optima
from flowline_agents.execution.worker import Worker, pack
from flowline_gym import InputError, InputWarning
from flowline_gym.errors import require_extra

Progress = Callable[[str, float], object]  # a run's title, and the share of it that is done
Outcome = dict[str, bytes] | str  # a run's files, or why it failed
Outcomes = Generator[tuple[Job, Outcome], None, None]


def on_processes(jobs: Sequence[Job], count: int | None, on_progress: Progress) -> Outcomes:
    """Do the jobs, `count` at a time, each in a new process. By default, there is one for each core."""
    jobs = with_optima(jobs)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = [Worker() for _ in jobs]

    def run(job: Job, worker: Worker) -> tuple[Job, Outcome]:
        on_progress(job.title, 0.0)
        return job, worker.run(pack(partial(execute, job)), partial(on_progress, job.title))

    pool = futures.ThreadPoolExecutor(min(count or cores, len(jobs)))
    try:
        running = [pool.submit(run, *each) for each in zip(jobs, workers, strict=True)]
        simple_rules_regret(jobs[0].line)  # it is searched for while the first runs train
        for future in futures.as_completed(running):
            yield _finished(*future.result())
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()


def _finished(job: Job, outcome: Outcome) -> tuple[Job, Outcome]:
    return job, outcome if isinstance(outcome, str) else completed(job, outcome)


def on_cluster(jobs: Sequence[Job], address: str) -> Outcomes:
    """Do the jobs on a Dask cluster, which repeats a lost worker's job. Files come back as bytes."""
    require_extra("cluster", "distributed")
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"scheduler: cannot reach {address} ({error}); check that it is running") from None
    with client:  # closing the client cancels its tasks
        if not client.nthreads():
            warnings.warn(
                f"the cluster at {address} has no workers; waiting for one", InputWarning, stacklevel=2
            )
        pending = {
            client.submit(_run_until_cancelled, pack(partial(execute, job)), pure=False, priority=-order): job
            for order, job in enumerate(with_optima(jobs))
        }
        for future in as_completed(list(pending), loop=client.loop):
            try:
                outcome = future.result()
            except (Exception, futures.CancelledError) as error:
                outcome = f"{type(error).__name__}: {error}"
            yield _finished(pending.pop(future), outcome)


def _run_until_cancelled(job: bytes) -> Outcome:
    """Do one job on a Dask worker. Dask cannot stop a running task, so the task watches for its own end."""
    from distributed import get_worker

    host, child = get_worker(), Worker()
    key = host.get_current_task()

    def wanted() -> bool:
        task = host.state.tasks.get(key)
        return (
            task is not None
            and task.state != "cancelled"
            and host.status.name in ("running", "paused", "closing_gracefully")
        )

    with futures.ThreadPoolExecutor(1) as thread:
        running = thread.submit(child.run, job)
        try:
            while wanted() and not futures.wait([running], timeout=0.5).done:
                pass
        finally:
            child.close()
        return running.result()
