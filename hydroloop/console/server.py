"""Serving the console on loopback, from threads of its own."""

import contextlib
import errno
import socket
import threading
from collections.abc import Callable, Iterator

import uvicorn

from controller.trace import Trace
from hydroloop.console.actions import OperatorActions
from hydroloop.console.app import build_app
from hydroloop.console.description import describe
from hydroloop.console.monitor import Monitor
from opcua.plc_client.client import PlcClient
from opcua.plc_client.target import Target
from scenarios.scenario import CheckedScenario
from twin.errors import InputError

DEFAULT_PORT = 8484
_HOST = "127.0.0.1"
_POLL_S = 0.25


def listen(port: int | None) -> socket.socket:
    """Open the console's listening socket, on loopback.

    With no port given: the usual one, or any free one if that is taken.
    """
    try:
        return socket.create_server((_HOST, DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        reason = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"--port {port}: {reason}. Name another, or 0 for any free one.") from None


@contextlib.contextmanager
def serve_console(
    scenario: CheckedScenario,
    target: Target,
    listener: socket.socket,
    read_only: bool = False,
    trace: Trace | None = None,
) -> Iterator[str]:
    """Serve the console, and yield the page's address once there is something to show on it.

    The page shows the plans in `trace`, which the caller may go on adding to.
    """
    with PlcClient(target, with_alarms=True) as client:
        monitor = Monitor(scenario, client, trace)
        actions = OperatorActions(client, monitor, scenario.system, read_only)
        monitor.load_history()
        monitor.poll()
        app = build_app(describe(scenario) | {"endpoint": str(target.endpoint)}, monitor, actions)
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level="error",
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=2,
        )
        server, stopping = uvicorn.Server(config), threading.Event()

        def keep_polling() -> None:
            while not stopping.wait(_POLL_S):
                monitor.poll()
                actions.keep_manual()

        address = f"http://{_HOST}:{listener.getsockname()[1]}/"
        threads = [_start(keep_polling), _start(lambda: server.run([listener]))]
        try:
            yield address
        finally:
            server.should_exit = True
            stopping.set()
            for thread in threads:
                thread.join()


def _start(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread
