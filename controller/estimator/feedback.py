"""What the pumps, valves and boosters are doing, by their feedback tags."""

import math
from collections.abc import Collection

import numpy as np

from controller.base import ControlSetup
from controller.estimator.obedience import Cause, Excuse, Obedience
from controller.estimator.run_contacts import RunContacts
from controller.estimator.validation import Note
from twin.actuators import Actuator
from twin.arrays import Bools, Floats
from twin.tags.names import PARTIAL, REMOTE, feedback_tag, pump_tag, valve_tag
from twin.tags.tag import Readings

_FORCED = (Cause.TRIPPED, Cause.NOT_IN_AUTO)


class ActuatorFeedback:
    """What each actuator is doing, and who commands it, as the readings tell."""

    def __init__(self, setup: ControlSetup, note: Note, excuse: Excuse | None = None) -> None:
        self._system, self._timeout_s = setup.system, setup.feedback_timeout_s
        self.values = np.array([0.0 if a.switched else a.low for a in setup.system.actuators])
        """Of each actuator, over the cycle that has just ended."""
        self.is_read = np.zeros(len(self.values), dtype=bool)
        """For each, whether that was read, and not assumed."""
        self.pump_speeds: dict[int, float] = {}
        """Of the pumps on the file's own controls, by link."""
        self.overruled: list[int] = []
        """The drives that the plant, a trip or a hand has switched against their command."""
        self._started_by_hand: set[int] = set()
        self.stopped_pumps: list[str] = []
        self._contacts = RunContacts(setup.system.network, note)
        self.obedience = Obedience(setup, note, excuse)
        self.remote = self.shows_mode = self.is_partial = False
        self._read_s, self._mode_read_s = np.full(len(self.values), -math.inf), -math.inf

    @property
    def can_leave_some(self) -> bool:
        """Whether the plant can take back some actuators alone, and shows when it has."""
        return self.is_partial and self.shows_mode

    def update(
        self, time_s: int, readings: Readings, expected: Floats | None, ordered: Collection[int]
    ) -> None:
        """Take in one cycle's feedback. Those `ordered` were told to do what was `expected`.

        Where feedback is missing, an actuator is taken to have obeyed, unless it is out of order.
        """
        system, readings = self._system, self._contacts.checked(time_s, readings)
        pumps = [pump.id for pump in system.network.pumps]
        self.stopped_pumps = [p for p in pumps if readings.get(pump_tag(p, "Running")) == 0]
        self._take_mode(time_s, readings, bool(ordered))
        likely, commanded = self.values.copy(), np.full(len(self.values), np.nan)
        if expected is not None:
            commanded[list(ordered)] = expected[list(ordered)] if self.remote else np.nan
            is_due = ~np.isnan(commanded) | (time_s - self._read_s >= self._timeout_s)
            likely[is_due] = expected[is_due]
        for number, value in self.obedience.out_of_order.items():
            likely[number] = value
        pairs = zip(system.actuators, likely.tolist(), strict=True)
        read = np.array([read_feedback(a, readings, usual) for a, usual in pairs], dtype=float)
        self.is_read, were_on = ~np.isnan(read), self.values > 0
        self.values, self._read_s[self.is_read] = np.where(self.is_read, read, likely), time_s
        self.obedience.update(time_s, readings, read, commanded)
        told = [n for n in ordered if n < len(system.drives) and n not in self.obedience.found]
        self.overruled = [
            n for n in told if expected is not None and (self.values[n] > 0) != (expected[n] > 0)
        ] + self._forced(were_on)
        scheduled = {drive.index for drive in system.drives}
        speeds = {p.index: _speed(p.id, p.speed, readings) for p in system.network.pumps}
        self.pump_speeds = {k: s for k, s in speeds.items() if s is not None and k not in scheduled}

    def _forced(self, were_on: Bools) -> list[int]:
        """The pumps that a hand has just started, or whose own run a hand or a trip has ended."""
        are_on, found = self.values > 0, self.obedience.found
        switched = [n for n in found if found[n].cause in _FORCED and are_on[n] != were_on[n]]
        forced = [number for number in switched if number not in self._started_by_hand]
        self._started_by_hand = {n for n in (*self._started_by_hand, *switched) if are_on[n]}
        return forced

    def _take_mode(self, time_s: int, readings: Readings, is_commanding: bool) -> None:
        """A plant that does not show its mode is taken to be in remote while it is commanded."""
        if (remote := readings.get(REMOTE)) is not None:
            self.remote, self.shows_mode, self._mode_read_s = bool(remote), True, time_s
        elif time_s - self._mode_read_s >= self._timeout_s:
            self.remote = is_commanding
        if (is_partial := readings.get(PARTIAL)) is not None:
            self.is_partial = bool(is_partial)


def read_feedback(actuator: Actuator, readings: Readings, speed: float = 0.0) -> float | None:
    """An actuator's value, or None. A running pump that shows none has this speed, or its top."""
    if actuator.kind == "pump":
        return _speed(actuator.id, speed or actuator.high, readings)
    value = _number(readings, feedback_tag(actuator))
    if actuator.kind == "valve" and not actuator.switched and value == 0:
        # A valve that the own controls hold open or closed shows no setting.
        held_open = readings.get(valve_tag(actuator.id, "Open")) and actuator.low > 0
        return actuator.high if held_open else actuator.low
    return value


def _number(readings: Readings, name: str) -> float | None:
    value = readings.get(name)
    return float(value) if value is not None and 0 <= value < math.inf else None


def _speed(pump: str, usual: float, readings: Readings) -> float | None:
    running, speed = (_number(readings, pump_tag(pump, signal)) for signal in ("Running", "Speed"))
    return speed if running is None else running and round(speed or usual, 6)
