"""Child processes that start the same way on every platform and never outlive their parent.

Unlike `multiprocessing`, a child neither re-runs the user's script nor has the working folder on
its path, where a `controller.py` or `plant.py` of theirs would shadow ours.
"""

import contextlib
import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Self

from twin.errors import HydroloopError, RunError

# Appended, so that nothing else in an install's folder shadows the standard library.
_START = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import main; main()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_COLLECT_AFTER_OBJECTS = 50_000


class ChildEnded(RunError):
    """The process at the other end is gone."""


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def collect_seldom() -> None:
    """For a process of our own. Imports and models make many objects, and hardly any garbage."""
    gc.set_threshold(_COLLECT_AFTER_OBJECTS)


class Channel:
    """A two-way pipe of pickled messages. A `HydroloopError` that arrives is raised."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], on_end: Callable[[], Any]) -> None:
        self._outgoing = outgoing
        # Not a SimpleQueue, whose `get` waits for ever if a signal's handler outlasts its timeout.
        self._inbox: queue.Queue[bytes | HydroloopError] = queue.Queue()
        threading.Thread(target=self._listen, args=(incoming, on_end), daemon=True).start()

    def send(self, message: object) -> None:
        packed = pickle.dumps(message)
        # A lost peer shows at the next `receive`.
        with contextlib.suppress(OSError, ValueError):
            self._outgoing.write(len(packed).to_bytes(8) + packed)
            self._outgoing.flush()

    def receive(self, timeout_s: float | None = None) -> Any:
        """Wait for the next message. Raises TimeoutError if nothing came in time."""
        try:
            arrived = self._inbox.get(timeout=timeout_s)
        except queue.Empty:
            raise TimeoutError from None
        if isinstance(arrived, HydroloopError):
            self._inbox.put(arrived)
            raise arrived
        message = pickle.loads(arrived)
        if isinstance(message, HydroloopError):
            raise message
        return message

    def has_message(self) -> bool:
        """Whether `receive` would return at once."""
        return not self._inbox.empty()

    def _listen(self, incoming: IO[bytes], on_end: Callable[[], Any]) -> None:
        with incoming:
            while size := int.from_bytes(incoming.read(8)):
                if len(packed := incoming.read(size)) == size:
                    self._inbox.put(packed)
        self._inbox.put(ChildEnded(f"A process ended early, with status {on_end()}."))


class ChildProcess(Channel):
    """Runs `job(channel)`, which must be picklable, in a new Python process."""

    def __init__(self, job: Callable[[Channel], None]) -> None:
        # In a session of its own the child misses the terminal's Ctrl-C, so the parent decides.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | dict(os.environ),
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert process.stdin and process.stdout
        try:
            super().__init__(process.stdout, process.stdin, process.wait)
            self.send(job)
        except BaseException:
            # A large job takes a while to send, and nobody else holds the child yet.
            self.close()
            raise

    def close(self) -> None:
        """Kill the process, and wait until it is gone."""
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._outgoing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def main() -> None:
    """A child's entry point: run the job that the parent sends, then exit."""
    collect_seldom()
    # The pipes move aside, so that a stray print() or input() cannot corrupt them.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    parent = Channel(incoming, outgoing, lambda: os._exit(0))
    try:
        parent.receive()(parent)
    except HydroloopError as error:
        parent.send(error)
    sys.stdout.flush()
    os._exit(0)
