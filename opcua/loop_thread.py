"""An event loop on a thread of its own, so that its callers can be plain synchronous code."""

import asyncio
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

# Windows delivers no Ctrl-C to a thread that waits without a timeout.
_WAKE_S = 0.5


class LoopThread:
    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        """Ctrl-C ends the wait, and not the work."""
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        while True:
            try:
                future.exception(_WAKE_S)
            except TimeoutError:
                continue
            return future.result()

    def close(self) -> None:
        self.run(_cancel_other_tasks())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


async def _cancel_other_tasks() -> None:
    # Python 3.11's wait_for can swallow a cancellation, hence the repeats.
    while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_WAKE_S)
