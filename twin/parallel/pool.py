"""Calls spread over several processes, with results in the order of the calls."""

import contextlib
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from typing import Any, Generic, Self, TypeVar

from twin.parallel.process import Channel, ChildEnded, ChildProcess

Task = TypeVar("Task")
Result = TypeVar("Result")

_POLL_S = 0.05
_READY, _INTERRUPT = "ready", "interrupt"
_interruption: ContextVar[Callable[[], bool]] = ContextVar("interruption", default=lambda: False)


def task_interruption() -> Callable[[], bool]:
    """What a pool's task can ask, in any process, to learn that it should end early."""
    return _interruption.get()


class WorkerPool(Generic[Task, Result]):
    """Processes that share out tasks, each with a worker that it builds once.

    Each process calls `build` once, and then what that returned for each of its tasks.

    The calling process is one of the `count`, so a count of 1 starts no other.

    Once `interrupted` is true, the tasks at hand learn of it by `task_interruption`, and what they
    then return is kept. Tasks that have not begun give no result.
    """

    def __init__(
        self,
        build: Callable[[], Callable[[Task], Result]],
        count: int,
        here: Callable[[Task], Result] | None = None,
        interrupted: Callable[[], bool] | None = None,
    ) -> None:
        self._interrupted, self._is_closed = interrupted, False
        self._ready: set[ChildProcess] = set()
        self._threads = ThreadPoolExecutor(count)
        with contextlib.ExitStack() as stack:
            stack.callback(self._threads.shutdown, cancel_futures=True)
            self._children = [
                stack.enter_context(ChildProcess(partial(_serve, build))) for _ in range(count - 1)
            ]
            self._here = here or build()
            self._close = stack.pop_all().close
        self._idle: queue.Queue[ChildProcess | None] = queue.Queue()
        for process in (None, *self._children):
            self._idle.put(process)

    def map(self, tasks: Iterable[Task]) -> Iterator[Result]:
        """Each task's result, in the order of the tasks."""
        for results in (self._threads.map if self._children else map)(self._work, tasks):
            yield from results

    def _is_interrupted(self) -> bool:
        return self._is_closed or bool(self._interrupted and self._interrupted())

    def _work(self, task: Task) -> list[Result]:
        """The task's result, or none if it was interrupted before it began."""
        child = self._idle.get()
        token = _interruption.set(self._is_interrupted)
        try:
            if self._is_interrupted():
                return []
            return self._ask(child, task) if child else [self._here(task)]
        except ChildEnded:
            # A service manager signals every process, and the others' results still count.
            if self._is_interrupted():
                return []
            raise
        finally:
            _interruption.reset(token)
            self._idle.put(child)

    def _ask(self, child: ChildProcess, task: Task) -> list[Result]:
        # A child takes seconds to import its libraries, and has nothing to hand back until then.
        if child not in self._ready and not self._receive_unless_interrupted(child):
            return []
        self._ready.add(child)
        child.send(task)
        if results := self._receive_unless_interrupted(child):
            return results
        child.send(_INTERRUPT)
        return [child.receive()]

    def _receive_unless_interrupted(self, child: ChildProcess) -> list[Any]:
        while not self._is_interrupted():
            with contextlib.suppress(TimeoutError):
                return [child.receive(_POLL_S)]
        return []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        self._close()


def _serve(build: Callable[[], Callable[[Any], object]], parent: Channel) -> None:
    work = build()
    parent.send(_READY)
    # While a task runs, the parent sends nothing but an interrupt.
    _interruption.set(parent.has_message)
    while (task := parent.receive()) != _INTERRUPT:
        parent.send(work(task))
