"""One controller and one client, turn by turn, through lost links, refusals and restarts."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from controller.authority.takeover import Takeover
from controller.base import ControlSetup
from controller.trace import Trace
from opcua.plc_client.client import PlcClient
from opcua.plc_client.target import LOCKED, LinkDown
from scenarios.controllers.registry import ControllerFactory
from scenarios.online.clock_watch import ClockWatch
from scenarios.online.wall_clock import WallClock
from twin.errors import RunError
from twin.log import LogEntry
from twin.tags.commands import legal_commands
from twin.tags.names import FINISHED, HEARTBEAT, STEP, TIME
from twin.tags.tag import Commands, Readings, Value

OnCycle = Callable[[Readings, Commands, Trace], object]
"""Told each cycle's readings, the commands that then stand, and the trace so far."""

_POLLS_PER_CYCLE = 5
_SHORTEST_POLL_S, _LONGEST_POLL_S = 0.005, 0.5
_RETRY_S = 0.1
_STANDS = f"{TIME} stands still, so the commands and the heartbeat stop."
_TAKEN = "The server takes commands again."


class ControlLoop:
    """Runs a controller against an OPC UA server: it reads, steps, writes and beats.

    The heartbeat shares a thread with `step`, so a controller that hangs loses control.
    """

    def __init__(
        self,
        setup: ControlSetup,
        client: PlcClient,
        factory: ControllerFactory,
        read_only: bool,
        speed: float,
        on_entry: Callable[[LogEntry], object] | None,
        on_cycle: OnCycle | None,
    ) -> None:
        self._client, self._factory, self._read_only = client, factory, read_only
        self._speed, self._on_entry, self._on_cycle = speed, on_entry, on_cycle
        self._steps_plant = client.has(STEP) and not read_only
        self._setup = replace(
            setup, real_time=not self._steps_plant, can_fall_back=client.has(HEARTBEAT)
        )
        self._controller = factory(self._setup)
        self._wall_clock = None if client.has(TIME) else WallClock(setup.system, speed)
        self._readings: Readings = {}
        self._awaits_plan = self._missed_beats = False
        self._clock_watch = ClockWatch(setup.feedback_timeout_s)
        self._standing: dict[str, Value] = {}
        self._takeover = self._new_takeover()
        self._refused: dict[str, str] = {}
        self._news = _TAKEN
        self._cycle: int | None = None
        self._cycle_began, self._cycle_took_s = time.monotonic(), 0.0
        self._trouble: str | None = None
        self._first_s: int | None = None
        self._entries_told = 0
        self.time_s = 0

    @property
    def trace(self) -> Trace:
        return self._controller.trace

    def close(self) -> None:
        self._controller.close()
        self._tell()

    def turns(self, duration_s: int | None) -> Iterator[float]:
        """Take turns until the plant finishes or `duration_s` of plant time has passed.

        After each turn it yields how many seconds to pause.
        """
        while True:
            try:
                if self._read_clock():
                    self._note("link", "The plant has finished.")
                    return
                if self._has_run_for(duration_s):
                    return
                self._act()
                yield 0 if self._steps_plant else self._pause_s()
            except LinkDown as error:
                if str(error) != self._trouble:
                    self._note("link", f"{error} Trying again.")
                # Commands are not replayed: the first turn back decides afresh, and writes all.
                self._trouble, self._cycle, self._missed_beats = str(error), None, True
                self.time_s = self._wall_clock.time_s() if self._wall_clock else self.time_s
                if self._has_run_for(duration_s):
                    raise
                yield _RETRY_S

    def _new_takeover(self) -> Takeover:
        tags = [t for name, t in self._client.target.tag_map.tags.items() if self._client.has(name)]
        return Takeover(self._setup, tags, self.trace.note)

    def _has_run_for(self, duration_s: int | None) -> bool:
        if duration_s is None or self._first_s is None:
            return False
        return self.time_s - self._first_s >= duration_s

    def _read_clock(self) -> bool:
        """Update `time_s`, and return whether the plant has finished."""
        now = self._client.read([TIME, FINISHED])
        time_s = self._wall_clock.time_s() if self._wall_clock else now[TIME]
        if time_s is None:
            raise LinkDown(f"{TIME} has no Good value.")
        went_back, self.time_s = int(time_s) < self.time_s, int(time_s)
        if self._first_s is None:
            self._first_s = self.time_s
            self._introduce()
        elif self._trouble:
            self._note("link", f"Connected again to {self._client.target.endpoint}.")
        self._trouble = None
        if went_back:
            self._start_afresh()
        return bool(now[FINISHED])

    def _introduce(self) -> None:
        self._note("link", f"Connected to {self._client.target.endpoint}.")
        if self._wall_clock:
            self._note("link", f"The server has no {TIME}, so the wall clock keeps time.")
        elif self._speed != 1:
            self._note("link", f"The server's {TIME} keeps time, so --speed has no effect.")
        if not self._client.has(HEARTBEAT) and not self._read_only:
            self._note("link", f"The server has no {HEARTBEAT}: it cannot tell if control stops.")

    def _start_afresh(self) -> None:
        self._note("link", "The plant's clock went back, so the controller starts afresh.")
        self.close()
        before, self._first_s = self.trace, min(self._first_s or 0, self.time_s)
        self._controller, self._standing, self._cycle = self._factory(self._setup), {}, None
        self._takeover = self._new_takeover()
        self.trace.plans[:0], self.trace.doses[:0] = before.plans, before.doses
        self.trace.log[:0] = before.log
        self.trace.plans_failed += before.plans_failed

    def _act(self) -> None:
        cycle = self.time_s // self._setup.cycle_s
        if not self._steps_plant and self._clock_watch.see(self.time_s):
            self._note("link", _STANDS if self._clock_watch.stands else f"{TIME} runs again.")
        if self._clock_watch.stands:
            self._cycle, self._missed_beats = None, True
        elif cycle != self._cycle:
            self._run_cycle()
            self._cycle = cycle
        elif self._awaits_plan and not self.trace.solving:
            # The takeover need not wait for the next cycle.
            self._decide()
        else:
            # A PLC may empty its registers at any time, and a bare heartbeat would set those off.
            may_be_empty = self._takeover.is_needed and self._takeover.is_complete
            self._send(self._standing if self._refused or may_be_empty else {})
        if self._steps_plant:
            self._client.step()

    def _run_cycle(self) -> None:
        began = time.monotonic()
        self._cycle_took_s, self._cycle_began = began - self._cycle_began, began
        self._readings = {**self._client.read(), TIME: float(self.time_s)}
        self._decide()

    def _decide(self) -> None:
        readings = self._readings
        wanted = self._controller.step(readings)
        self._awaits_plan = bool(self.trace.solving) and not self._controller.holds_control
        if not self._controller.holds_control:
            # Repeating them would overrule whoever runs the plant now.
            self._standing = {}
        try:
            commands = legal_commands(wanted, self._client.target.tag_map.tags)
        except ValueError as error:
            raise RunError(f"The controller gave an illegal command: {error}") from None
        self._standing |= self._takeover.complete(
            readings, commands, self._controller.holds_control
        )
        self._tell()
        if self._on_cycle:
            self._on_cycle(readings, self._standing, self.trace)
        self._send(self._standing)

    def _send(self, commands: Commands) -> None:
        if self._read_only or not (commands or self._takeover.is_complete):
            return
        refused = self._client.write(commands) if commands else {}
        if self._missed_beats:
            # The plant may have fallen back or restarted, so the next beat is a new takeover.
            self._missed_beats = False
            self._controller.goes_on_despite([HEARTBEAT])
        # A heartbeat keeps the plant on stale commands in place of those that it refused.
        goes_on = self._controller.goes_on_despite(refused)
        if self._takeover.unconfirmed:
            self._takeover.confirm(self.time_s, self._client.read(self._takeover.unconfirmed))
        may_beat = self._takeover.may_beat(refused)
        if goes_on and may_beat and (unheard := self._client.beat()):
            refused |= unheard
            goes_on = self._controller.goes_on_despite(refused)
        if (news := _explain(refused, goes_on and may_beat)) != self._news:
            self._note("command", news)
        self._refused, self._news = refused, news

    def _pause_s(self) -> float:
        """How long to wait before the next turn.

        The plant's speed is not known, so the last cycle's length sets how often to look.
        """
        cycle_s = max(self._cycle_took_s, time.monotonic() - self._cycle_began)
        return min(max(cycle_s / _POLLS_PER_CYCLE, _SHORTEST_POLL_S), _LONGEST_POLL_S)

    def _note(self, kind: str, message: str) -> None:
        self.trace.note(self.time_s, kind, message)
        self._tell()

    def _tell(self) -> None:
        for entry in self.trace.log[self._entries_told :]:
            self._entries_told += 1
            if self._on_entry:
                self._on_entry(entry)


def _explain(refused: dict[str, str], beats: bool) -> str:
    if not refused:
        return _TAKEN
    if LOCKED in refused.values():
        return "An operator has manual control, so the controller stands by."
    listed = ", ".join(f"{name} ({why})" for name, why in refused.items())
    then = "The controller goes on with the rest" if beats else "The heartbeat stops"
    return f"The server refused {listed}. {then}."
