"""Ctrl-C and SIGTERM as requests to stop, which cannot cut a run's results short."""

import atexit
import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import NoReturn, Self, TypeVar

import typer

from hydroloop.cli.exit_status import ExitStatus
from twin.errors import HydroloopError

T = TypeVar("T")

PATIENCE_S = 5.0
"""How long a controller may take to stop, once a signal has come."""
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_POLL_S = 0.1


def own_signals() -> None:
    """Make SIGTERM act as Ctrl-C does, and let `Interrupts` handle both. For the entry point."""
    signal.signal(signal.SIGTERM, _interrupt)


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt


class Interrupts:
    """Handles Ctrl-C and SIGTERM from its `with` until the process ends.

    Every signal sets `stop`. Only the first raises KeyboardInterrupt, and only where no result can
    be lost: before `defer`, or inside `call`.
    """

    def __init__(self, status: ExitStatus = ExitStatus.INTERRUPTED) -> None:
        """`status` is what the command exits with after a signal."""
        self._status = status
        self.stop = threading.Event()
        self.rescue: Callable[[], object] = lambda: None
        """Finishes the command on another thread, if a `call` hangs. The process then exits."""
        self._signalled = False
        self._raises = True
        self._calling_since: float | None = None
        self._way_back = threading.Lock()

    def __enter__(self) -> Self:
        # A program that merely calls a command keeps its own handlers.
        if signal.getsignal(signal.SIGTERM) is not _interrupt:
            return self
        # Python runs no handler while the main thread is in C code, but it does write to this.
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        self._woken.settimeout(_POLL_S)
        signal.set_wakeup_fd(self._waker.fileno(), warn_on_full_buffer=False)
        threading.Thread(target=self._watch, daemon=True).start()
        atexit.register(_ignore_signals)
        if hasattr(os, "register_at_fork"):
            _spare_forks()
        for number in _SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._on_signal)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._raises = False
        # A thread that a controller left running can hang Python's own exit.
        self.rescue, self._calling_since = lambda: None, time.monotonic()
        # Ctrl-C also ends the reader of a pipe, on which printing then fails or exits.
        endings = (KeyboardInterrupt, typer.Exit, SystemExit, BrokenPipeError)
        if self.requested and (error is None or isinstance(error, endings)):
            _flush_output()
            # After an interrupt inside an `exec`, as in any import of a dataclass, CPython ends by
            # SIGINT although it was caught. Only another `exec` makes it forget.
            exec("")
            raise typer.Exit(self._status)

    @property
    def requested(self) -> bool:
        """Whether a signal has come. `stop` may lag a moment behind it."""
        return self._signalled or self.stop.is_set()

    def allow(self) -> None:
        """Let a signal raise KeyboardInterrupt anywhere, and raise it for one that has come."""
        self._raises = True
        if self.requested:
            self._raises = False
            raise KeyboardInterrupt

    def defer(self) -> None:
        """From now on, let a signal only ask for a stop: there are results to lose."""
        self._raises = False

    @contextlib.contextmanager
    def loading(self) -> Iterator[None]:
        """Let a signal cut imports and inputs short inside the block, and `defer` after it."""
        try:
            yield
        except Exception:
            # A library that is interrupted as it loads may raise anything.
            if self.requested:
                raise KeyboardInterrupt from None
            raise
        self.defer()

    def call(self, work: Callable[[], T], *, interruptible: bool = True) -> T:
        """Run code that may hang. `PATIENCE_S` after a signal, `rescue` goes on without it."""
        try:
            self._calling_since = time.monotonic()
            if interruptible:
                self.allow()
            return work()
        finally:
            self._raises = False
            with self._way_back:
                self._calling_since = None

    def _on_signal(self, *_: object) -> None:
        # Setting `stop` here could deadlock, as this may have interrupted a wait for it.
        self._signalled = True
        if self._raises:
            self._raises = False
            raise KeyboardInterrupt

    def _watch(self) -> None:
        while not self._signalled:
            with contextlib.suppress(TimeoutError):
                if set(self._woken.recv(64)) & set(_SIGNALS):
                    break
        self.stop.set()
        signalled_at = time.monotonic()
        while True:
            time.sleep(_POLL_S)
            with self._way_back:
                since = self._calling_since
                if since is not None and time.monotonic() > max(since, signalled_at) + PATIENCE_S:
                    self._exit_without_main_thread()

    def _exit_without_main_thread(self) -> None:
        status = ExitStatus.FAULT
        # The hung controller's redirection of its prints is still in force.
        sys.stdout = sys.__stdout__
        try:
            with contextlib.suppress(SystemExit, BrokenPipeError):
                self.rescue()
            status = self._status
        except HydroloopError as error:
            print(f"Error: {error}", file=sys.stderr)
        except Exception as error:
            sys.excepthook(type(error), error, error.__traceback__)
        finally:
            exit_at_once(status)


def exit_at_once(status: ExitStatus) -> NoReturn:
    """End the process, with its output flushed and no wait for any thread."""
    _flush_output()
    os._exit(status)


def _spare_forks() -> None:
    """Give a controller's forked workers the usual handlers. Their signals would pass for ours."""

    def unblock() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)

    def reset() -> None:
        signal.set_wakeup_fd(-1)
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        unblock()

    os.register_at_fork(
        before=lambda: signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS),
        after_in_parent=unblock,
        after_in_child=reset,
    )


def _flush_output() -> None:
    """Flush both streams. One that nobody reads any more is discarded, or Python would exit 120."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _ignore_signals() -> None:
    """Python drops its handlers as it exits, after which a signal would kill the process."""
    # It would report a signal that arrives during this very change, with a traceback.
    sys.unraisablehook = lambda _: None
    signal.set_wakeup_fd(-1)
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
