"""Where jobs run: the interface, and the processes of this machine."""

import queue
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from scenarios.study.execution.job import Job, Outcome
from scenarios.study.execution.worker_process import WorkerProcess


class Pool(Protocol):
    """Runs jobs in the background, and hands back their outcomes as they finish."""

    def capacity(self) -> int:
        """How many jobs it should hold now, running and waiting."""

    def submit(self, name: str, job: Job) -> None:
        """Queue a job, whose outcome `collect` will return under this name."""

    def collect(self, timeout_s: float) -> tuple[str, Outcome] | None:
        """A finished job's name and outcome, or None if none finished in time."""

    def close(self) -> None:
        """Stop the jobs under way, and release the workers."""


class LocalPool:
    """A pool of worker processes on this machine."""

    def __init__(self, workers: int) -> None:
        self._processes = [WorkerProcess() for _ in range(workers)]
        # Last in, first out: no process starts while one that has started is idle.
        self._idle: queue.LifoQueue[WorkerProcess] = queue.LifoQueue()
        for process in self._processes:
            self._idle.put(process)
        self._threads = ThreadPoolExecutor(workers)
        self._finished: queue.Queue[tuple[str, Future[Outcome]]] = queue.Queue()

    def capacity(self) -> int:
        return 2 * len(self._processes)

    def submit(self, name: str, job: Job) -> None:
        future = self._threads.submit(self._run, job)
        future.add_done_callback(lambda done: self._finished.put((name, done)))

    def collect(self, timeout_s: float) -> tuple[str, Outcome] | None:
        try:
            name, future = self._finished.get(timeout=timeout_s)
        except queue.Empty:
            return None
        return name, future.result()

    def close(self) -> None:
        for process in self._processes:
            process.close()
        self._threads.shutdown(cancel_futures=True)

    def _run(self, job: Job) -> Outcome:
        process = self._idle.get()
        try:
            return process.run(job)
        finally:
            self._idle.put(process)
