"""Jobs on a dask.distributed cluster, whose workers need hydroloop but none of the user's files."""

import contextlib
import logging
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from scenarios.study.execution.cluster_worker import SAME_SOFTWARE, ClusterTask, release
from scenarios.study.execution.job import Job, Outcome
from scenarios.versions import versions
from twin.errors import InputError, RunError

_CONNECT_S = 15
_RECOUNT_S = 2.0
_ATTEMPTS = 3
_INSTALL = 'python -m pip install "hydroloop[cluster]"'


class ClusterPool:
    """A pool that runs jobs on the workers of a Dask scheduler.

    Dask gives the jobs of a lost worker to another.
    """

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        self._address, self._say = address, say
        self._client = _connect(address)
        self._token = uuid.uuid4().hex
        self._versions = versions()
        self._pending: dict[str, tuple[Any, Job, int]] = {}
        self._finished: queue.Queue[str] = queue.Queue()
        self._threads: int | None = None
        self._recount_at_s = 0.0

    def capacity(self) -> int:
        if time.monotonic() >= self._recount_at_s:
            self._recount_at_s = time.monotonic() + _RECOUNT_S
            threads = sum(self._ask(self._client.nthreads).values())
            if not threads and self._threads != 0:
                self._say(f"Waiting for a worker. Start one with: dask worker {self._address}")
            self._threads = threads
        return 2 * (self._threads or 1)

    def submit(self, name: str, job: Job, attempt: int = 1) -> None:
        call = _sealed(ClusterTask(self._token, self._versions, job))
        key = f"hydroloop-{uuid.uuid4().hex}"
        future = self._ask(lambda: self._client.submit(call, key=key))
        self._pending[name] = (future, job, attempt)
        future.add_done_callback(lambda _: self._finished.put(name))

    def collect(self, timeout_s: float) -> tuple[str, Outcome] | None:
        from distributed import KilledWorker

        try:
            name = self._finished.get(timeout=timeout_s)
        except queue.Empty:
            return None
        future, job, attempt = self._pending.pop(name)
        try:
            return name, future.result()
        except RunError:
            raise
        except KilledWorker:
            if attempt == _ATTEMPTS:
                return name, Outcome("crashed", "Every Dask worker that took this run was lost.")
            self.submit(name, job, attempt + 1)
            return None
        except Exception as error:
            raise self._fault(error) from None

    def close(self) -> None:
        # Whatever ended the study matters more than a fault in tidying up after it.
        with contextlib.suppress(Exception):
            if self._client.status == "running":
                self._client.cancel([future for future, *_ in self._pending.values()])
                self._client.run(release, self._token, on_error="ignore", callback_timeout=5)
        with contextlib.suppress(Exception):
            self._client.close(timeout=5)

    def _ask(self, request: Callable[[], Any]) -> Any:
        try:
            if self._client.status != "running":
                raise ConnectionError
            return request()
        except Exception as error:
            raise self._fault(error) from None

    def _fault(self, error: Exception) -> RunError:
        if self._client.status != "running" or isinstance(error, OSError):
            return RunError(f"The scheduler at {self._address} was lost. Start it again.")
        detail = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        return RunError(f"The cluster cannot run the study ({detail}). {SAME_SOFTWARE}")


def _sealed(call: ClusterTask) -> Callable[[], Outcome]:
    """The task, wrapped in the standard library alone and unpickled only as it runs.

    A worker that cannot unpickle a task dies of it. So one without hydroloop raises instead, and
    the scheduler needs none.
    """
    return partial(eval, "loads(call)()", {"loads": pickle.loads, "call": pickle.dumps(call)})


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"--scheduler needs Dask. Install it with: {_INSTALL}") from None
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        if not address.strip():
            raise ValueError("no address")
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}. Write it as tcp://HOST:8786.") from None
    except Exception:
        raise RunError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
