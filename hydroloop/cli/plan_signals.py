"""How `plan` takes Ctrl-C and SIGTERM."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from typing import NoReturn

from hydroloop.cli.exit_status import ExitStatus


class PlanSignals:
    """Notes a signal for the search to see, so that no signal can cut the results short.

    Only while `is_starting` does the first one raise KeyboardInterrupt, as nothing can be lost.
    """

    def __init__(self) -> None:
        self.is_starting, self._has_arrived = True, False

    def arrived(self) -> bool:
        return self._has_arrived

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        """Take the signals inside a `with` block, and after it too if one has arrived."""
        # A shell has its background jobs ignore Ctrl-C.
        numbers = [
            n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN
        ]
        before = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        except Exception:
            # A library that is interrupted as it loads may raise anything.
            if self._has_arrived and self.is_starting:
                raise KeyboardInterrupt from None
            raise
        finally:
            if not self._has_arrived:
                for number, handler in before.items():
                    signal.signal(number, handler)

    def _note(self, *_: object) -> None:
        is_first, self._has_arrived = not self._has_arrived, True
        if is_first and self.is_starting:
            raise KeyboardInterrupt


def exit_at_once(status: ExitStatus) -> NoReturn:
    """End the process, without waiting for a solve that was left behind or for Python's teardown.

    In that teardown, another Ctrl-C would kill the process and change its status.
    """
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)
