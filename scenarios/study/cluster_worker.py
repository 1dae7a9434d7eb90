"""What runs inside a Dask worker: each of its threads hands jobs to a sandbox of its own."""

import threading
from collections.abc import Mapping

from scenarios.study.job import Job, Outcome
from scenarios.study.journal import versions
from scenarios.study.sandbox import Sandbox
from twin.errors import RunError

SAME_SOFTWARE = "Install the same hydroloop[cluster] on the scheduler and on every worker."

# By thread: the study that it last served, and its sandbox. The next study replaces it, so that a
# client which was killed leaves no more behind than one idle process a thread.
_sandboxes: dict[int, tuple[str, Sandbox]] = {}
_lock = threading.Lock()


class Call:
    """Opaque to Dask, which would otherwise search the scenario's tables for keys of its own."""

    def __init__(self, study: str, wanted: Mapping[str, str], job: Job) -> None:
        self._study, self._wanted, self._job = study, wanted, job

    def __call__(self) -> Outcome:
        for name, found in versions().items():
            if found != (wanted := self._wanted.get(name)):
                raise RunError(f"A worker has {name} {found}, not {wanted}. {SAME_SOFTWARE}")
        with _lock:
            study, sandbox = _sandboxes.get(threading.get_ident(), ("", Sandbox()))
            if study != self._study:
                sandbox.close()
                sandbox = Sandbox()
                _sandboxes[threading.get_ident()] = (self._study, sandbox)
        return sandbox.run(self._job)


def release(study: str) -> None:
    """Ends the study's processes, and with them any run that is under way."""
    with _lock:
        for thread in [thread for thread, held in _sandboxes.items() if held[0] == study]:
            _sandboxes.pop(thread)[1].close()
