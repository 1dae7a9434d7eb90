"""A run to watch: a paced plant and its controller as child processes, and the console here."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from controller.trace import Trace
from hydroloop.console.server import serve_console
from hydroloop.console.trace_relay import TraceNews, TraceRelay
from opcua.endpoint import Endpoint
from opcua.plc_client.target import Target
from opcua.tag_map import own_map
from scenarios.controllers.registry import find_controller
from scenarios.online.run import control_plant, switch_threads_often
from scenarios.run.closed_loop import OnProgress, run_baseline
from scenarios.run.serve_plant import ServedResult, serve_plant
from scenarios.scenario import CheckedScenario
from twin.errors import HydroloopError, RunError
from twin.parallel.process import Channel, ChildEnded, ChildProcess
from twin.tags.tag_list import build_tags

_POLL_S = 0.2
_LAST_LOOK_S = 1.5
_CONTROLLER_PATIENCE_S = 30.0


@dataclass(frozen=True)
class Watcher:
    """Whoever watches a run: what they are told, and how they end it."""

    on_begin: Callable[[], object]
    """Called before the plant's clock starts. From then on, only `stop` may end the run."""
    on_ready: Callable[[str, Endpoint], object]
    """Told the page's address and the plant's."""
    on_progress: OnProgress
    on_message: Callable[[str], object]
    stop: threading.Event
    patience_s: float
    """How long the controller may take to end after `stop`."""


def watch_scenario(
    scenario: CheckedScenario,
    controller: str,
    speed: float,
    listener: socket.socket,
    watcher: Watcher,
) -> ServedResult:
    """Run a controller against a paced plant, with the console served on `listener`.

    A run that is stopped returns the result so far.
    """
    with (
        ChildProcess(partial(_run_plant, scenario, speed)) as plant,
        _ControllerProcess(scenario, controller) as control,
    ):
        baseline = run_baseline(scenario)
        target = Target(plant.receive(), own_map(build_tags(scenario.system)))
        # The plant's clock starts with its first client, so the controller loads before that.
        control.receive()
        watcher.on_begin()
        with serve_console(scenario, target, listener, trace=control.trace) as address:
            control.send(target)
            watcher.on_ready(address, target.endpoint)
            result = _follow(plant, control, watcher)
            control.wait_for_end(watcher, int(result.record.times_s[-1]))
            if not result.stopped_by:
                # An open page gets to see that the run finished, rather than a lost link.
                watcher.stop.wait(_LAST_LOOK_S)
    stopped_by = control.fault or result.stopped_by
    result = replace(result, controller=controller, trace=control.trace, stopped_by=stopped_by)
    # A baseline that was spared the operator's events would be no fair measure.
    if result.stopped_by or any(entry.kind == "inject" for entry in result.record.log):
        return result
    return replace(result, baseline_record=baseline)


class _ControllerProcess(ChildProcess):
    """The controller's process, with a copy of its trace that outlasts it."""

    def __init__(self, scenario: CheckedScenario, controller: str) -> None:
        super().__init__(partial(_run_controller, scenario, controller))
        self.trace = Trace()
        self.fault: HydroloopError | None = None
        self._has_ended = False

    def hear(self, wait_s: float = 0) -> None:
        """Take in all that it has sent, waiting this long for each message."""
        if self._has_ended:
            return
        try:
            while isinstance(news := self.receive(wait_s), TraceNews):
                news.add_to(self.trace)
        except TimeoutError:
            return
        except ChildEnded as error:
            self.fault = RunError(f"The controller was lost. {error}")
        except HydroloopError as error:
            self.fault = error
        self._has_ended = True
        if self.trace.solving:
            self.trace.solving = False

    def wait_for_end(self, watcher: Watcher, time_s: int) -> None:
        """Wait for it to end. One that hangs is a fault, unless the run was being stopped."""
        began = time.monotonic()
        while not self._has_ended:
            is_stopping = watcher.stop.is_set()
            patience_s = watcher.patience_s if is_stopping else _CONTROLLER_PATIENCE_S
            if time.monotonic() > began + patience_s:
                message = f"The controller did not stop in {patience_s:g} s."
                self.trace.note(time_s, "control", message)
                if is_stopping:
                    # Nobody may be reading any more, and the results are still to be written.
                    with contextlib.suppress(SystemExit, OSError):
                        watcher.on_message(f"Warning: {message}")
                else:
                    self.fault = RunError(message)
                return
            self.hear(_POLL_S)


def _follow(plant: ChildProcess, control: _ControllerProcess, watcher: Watcher) -> ServedResult:
    """Follow both to the plant's end, a fault of the controller or a stop, and tell both to end."""
    result: ServedResult | None = None
    while result is None and not (control.fault or watcher.stop.is_set()):
        with contextlib.suppress(TimeoutError):
            result = _hear_plant(plant, watcher.on_progress, _POLL_S)
        control.hear()
    control.send("stop")
    if result is None:
        plant.send("stop")
    while result is None:
        result = _hear_plant(plant, watcher.on_progress, None)
    return result


def _hear_plant(
    plant: ChildProcess, on_progress: OnProgress, wait_s: float | None
) -> ServedResult | None:
    message = plant.receive(wait_s)
    if isinstance(message, ServedResult):
        return message
    on_progress(message)
    return None


def _run_plant(scenario: CheckedScenario, speed: float, parent: Channel) -> None:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    serve_plant(
        scenario,
        Endpoint("127.0.0.1", 0),
        speed,
        wait_for_client=True,
        grace_s=_CONTROLLER_PATIENCE_S,
        stop=_stop_request(parent),
        on_listening=parent.send,
        on_progress=parent.send,
        on_result=parent.send,
    )


def _run_controller(scenario: CheckedScenario, controller: str, parent: Channel) -> None:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    switch_threads_often()
    factory, relay = find_controller(controller), TraceRelay(parent.send)
    parent.send("loaded")
    target = parent.receive()
    try:
        trace = control_plant(
            scenario,
            target,
            factory=factory,
            stop=_stop_request(parent),
            on_cycle=lambda _, __, trace: relay.follow(trace),
            on_progress=lambda _: relay.send_news(),
        )
        relay.follow(trace)
    finally:
        relay.send_news()
    parent.send("ended")


def _stop_request(parent: Channel) -> threading.Event:
    """An event that the parent's next message sets."""
    stop = threading.Event()

    def wait() -> None:
        parent.receive()
        stop.set()

    threading.Thread(target=wait, daemon=True).start()
    return stop
