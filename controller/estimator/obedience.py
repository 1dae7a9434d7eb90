"""Which actuators do not do as they are told, and what they do instead."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum

from controller.base import ControlSetup
from controller.estimator.validation import Note
from twin.actuators import Actuator
from twin.arrays import Floats
from twin.tags.names import command_tags, pump_tag
from twin.tags.tag import Readings

Excuse = Callable[[int, bool], bool]
"""Whether a level interlock may be holding this drive, which is on or off."""

_SPEED_WITHIN, _SETTING_WITHIN, _DOSE_WITHIN = 0.05, 0.1, 0.02
# A dose may be measured, and roughly.
_DOSE_DELIVERED = 0.5
_FLAG_TIMEOUTS = 5
_KINDS = {"pump": "Pump", "valve": "Valve", "dose": "Booster"}


class Cause(Enum):
    """Why an actuator does not obey, in the log's words."""

    TRIPPED = "has failed"
    NOT_IN_AUTO = "is not in Auto"
    REFUSES = "takes no commands"
    DISOBEYS = "does not obey"
    INTERLOCK = "does not obey, as a level interlock may demand"
    SPEED = "does not keep its commanded speed"


_MILD = (Cause.INTERLOCK, Cause.SPEED)
"""These are only logged, as the drive can still be switched."""


@dataclass(frozen=True)
class Disobedience:
    """What an actuator does in place of its command."""

    cause: Cause
    value: float
    probe: float | None = None
    """The command that it failed. Only while that stands can it show that it obeys again."""


class Obedience:
    """Finds and logs the actuators that are out of order, and those that come back."""

    def __init__(self, setup: ControlSetup, note: Note, excuse: Excuse | None) -> None:
        self._actuators, self._note, self._excuse = setup.system.actuators, note, excuse
        self._cycle_s, self._timeout_s = setup.cycle_s, setup.feedback_timeout_s
        self._timers = [_Timer(actuator, self._timeout_s) for actuator in self._actuators]
        self._time_s = -math.inf
        self._flags: dict[str, tuple[bool, int]] = {}
        self._under_heartbeat: dict[int, float] = {}
        self._refused_registers: dict[int, float] = {}
        self.found: dict[int, Disobedience] = {}
        self.refused: Mapping[int, float] = {}
        """The commands that the server would not take, by actuator."""

    @property
    def out_of_order(self) -> dict[int, float]:
        """What each actuator does that no plan can count on to switch."""
        return {number: f.value for number, f in self.found.items() if f.cause not in _MILD}

    def update(self, time_s: int, readings: Readings, read: Floats, commanded: Floats) -> None:
        """Take in one cycle. NaN stands for feedback that is missing, and for no command."""
        # Nothing was seen in a gap, so it counts for one cycle.
        passed_s, self._time_s = int(min(time_s - self._time_s, self._cycle_s)), time_s
        for number, (value, command) in enumerate(
            zip(read.tolist(), commanded.tolist(), strict=True)
        ):
            actuator, before = self._actuators[number], self.found.pop(number, None)
            found = self._declared(number, time_s, readings, value, command)
            is_overdue = self._timers[number].is_overdue(
                passed_s, value, math.nan if found else command, _standing(actuator, readings)
            )
            found = found or self._observed(number, before, value, command, is_overdue)
            if found and before and found.cause == before.cause:
                # Noise in the feedback is no reason for a new plan.
                is_same = math.isnan(found.value) or _agrees(actuator, found.value, before.value)
                found = before if is_same else replace(before, value=found.value)
            elif found or (before and before.cause not in _MILD):
                self._note(time_s, "fault", _news(actuator, found))
            if found:
                self.found[number] = replace(found, value=0.0) if math.isnan(found.value) else found

    def _declared(
        self, number: int, time_s: int, readings: Readings, value: float, command: float
    ) -> Disobedience | None:
        """What the plant says itself: a trip, a switch that is not in Auto, or a refusal."""
        actuator = self._actuators[number]
        if actuator.kind == "pump":
            fault, auto = (
                self._flag(pump_tag(actuator.id, signal), time_s, readings, math.isnan(value))
                for signal in ("Fault", "Auto")
            )
            if fault:
                return Disobedience(Cause.TRIPPED, 0.0)
            if auto is False:
                return Disobedience(Cause.NOT_IN_AUTO, value)
        if number not in self.refused:
            self._under_heartbeat.pop(number, None)
            self._refused_registers.pop(number, None)
            return None
        seen = math.nan if math.isnan(command) else value
        set_off = self._set_off(number, seen, _standing(actuator, readings))
        return Disobedience(
            Cause.REFUSES, value if math.isnan(set_off) else set_off, self.refused[number]
        )

    def _set_off(self, number: int, seen: float, standing: float) -> float:
        """What the heartbeat makes a refusing actuator do: as seen, or as its registers stand."""
        if not math.isnan(seen):
            self._under_heartbeat[number] = seen
        if not math.isnan(standing):
            if self._refused_registers.get(number, standing) != standing:
                # What was seen came of registers that have changed since, as in a restart.
                self._under_heartbeat.pop(number, None)
            self._refused_registers[number] = standing
        return self._under_heartbeat.get(number, standing)

    def _observed(
        self,
        number: int,
        before: Disobedience | None,
        value: float,
        command: float,
        is_overdue: bool,
    ) -> Disobedience | None:
        actuator = self._actuators[number]
        if before and before.cause == Cause.DISOBEYS and before.probe is not None:
            has_switched = actuator.switched and value >= 0 and (value > 0) == (before.probe > 0)
            is_back = has_switched or _agrees(actuator, value, before.probe)
            return None if is_back else replace(before, value=value)
        if math.isnan(value):
            return before if before and before.cause in _MILD else None
        if not is_overdue:
            return None
        if actuator.switched and (value > 0) == (command > 0):
            return Disobedience(Cause.SPEED, value)
        if actuator.switched and self._excuse and self._excuse(number, value > 0):
            return Disobedience(Cause.INTERLOCK, value)
        return Disobedience(Cause.DISOBEYS, value, command)

    def _flag(self, name: str, time_s: int, readings: Readings, is_silent: bool) -> bool | None:
        """A Boolean's last value. One that stays Bad while its pump can be read is forgotten."""
        if (value := readings.get(name)) is not None:
            self._flags[name] = bool(value), time_s
        last, read_s = self._flags.get(name, (None, time_s))
        return last if is_silent or time_s - read_s <= _FLAG_TIMEOUTS * self._timeout_s else None


class _Timer:
    """Times how long one actuator has differed from its command."""

    def __init__(self, actuator: Actuator, timeout_s: int) -> None:
        self._actuator, self._timeout_s = actuator, timeout_s
        self._clock_s, self._differed_s = 0, 0.0
        self._commands: deque[tuple[int, float]] = deque()
        """Each recent command, and until when it stood."""

    def is_overdue(self, passed_s: int, value: float, command: float, standing: float) -> bool:
        """Whether it has differed for the timeout, and is not just behind a command that moves.

        Time counts half while the command has not come to be the `standing` one on the server.
        """
        self._clock_s += passed_s
        if math.isnan(command):
            self._differed_s, self._commands = 0, deque()
            return False
        self._commands.append((self._clock_s, command))
        while self._commands[0][0] <= self._clock_s - self._timeout_s:
            self._commands.popleft()
        if math.isnan(value):
            return False
        differs = not _agrees(self._actuator, value, command)
        is_on_its_way = not (math.isnan(standing) or _agrees(self._actuator, standing, command))
        self._differed_s = (self._differed_s + passed_s / (1 + is_on_its_way)) * differs
        if self._differed_s < self._timeout_s:
            return False
        recent = [each for _, each in self._commands]
        return not _agrees(self._actuator, value, min(max(value, min(recent)), max(recent)))


def _agrees(actuator: Actuator, value: float, other: float) -> bool:
    """Whether two values are the same, as far as feedback can tell. NaN agrees with nothing."""
    if actuator.kind == "dose":
        slack = max(_DOSE_WITHIN * actuator.high, _DOSE_DELIVERED * max(value, other))
    elif actuator.switched:
        slack = _SPEED_WITHIN * actuator.high if actuator.adjustable else math.inf
        slack = slack if value > 0 and other > 0 else 0.0
    else:
        slack = max(_SETTING_WITHIN * (actuator.high - actuator.low), _DOSE_WITHIN * actuator.high)
    return abs(value - other) <= slack


def _standing(actuator: Actuator, readings: Readings) -> float:
    """The value that an actuator's command tags hold; NaN if they cannot be read."""
    switch, setpoint = (readings.get(name) if name else 1 for name in command_tags(actuator))
    if switch is None:
        return math.nan
    if actuator.switched:
        return (actuator.high if setpoint is None else setpoint) * bool(switch)
    return math.nan if setpoint is None else float(setpoint)


def _news(actuator: Actuator, found: Disobedience | None) -> str:
    name = f"{_KINDS[actuator.kind]} {actuator.id}"
    if found is None:
        return f"{name} works again."
    is_dead = actuator.kind == "dose" and found.value <= _DOSE_WITHIN * actuator.high
    if found.cause == Cause.TRIPPED or (found.cause == Cause.DISOBEYS and is_dead):
        return f"{name} has failed."
    if math.isnan(found.value):
        return f"{name} {found.cause.value}."
    state = f"at {found.value:.3g}"
    if actuator.switched and found.cause != Cause.SPEED:
        states = ("off", "on") if actuator.kind == "pump" else ("closed", "open")
        state = states[found.value > 0]
    return f"{name} {found.cause.value}: it stays {state}."
